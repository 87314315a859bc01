# ionmill run config.yaml -- --profile slurm
# Memory and time are set in each rule. docs/cluster.md says how to add an account and a partition.
# This executor is Snakemake's own for Slurm, with a watch on the queue. It takes the same options.
executor: ionmill-slurm
jobs: 64
# The most cores of one job.
cores: 2
local-cores: 1
latency-wait: 60
rerun-incomplete: true
slurm-init-seconds-before-status-checks: 10

# A DFMS archive is read and fitted by chunk, each in a job of its own.
# Other steps take seconds, so they share.
groups:
  dfms_flag: dfms_results
  dfms_aggregate: dfms_results
  dfms_draw: dfms_results
  sam_retrieve: sam
  sam_draw: sam
  acsm_quantify: acsm
  acsm_draw: acsm
