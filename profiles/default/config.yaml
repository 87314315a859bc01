# Snakemake reads this for every run of the Snakefile beside it.
# ionmill has a lock of its own, which ends with its process. Snakemake's outlives `kill -9`.
nolock: true
# Every file is written whole or not at all, so a killed job can simply be run again.
rerun-incomplete: true
# The default starts a solver for each decision, which takes longer than it saves.
scheduler: greedy
