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

# DFMS chunks and the windows of rolling PMF get jobs of their own. Other steps are short, so they
# share. A group may not enclose such jobs, which is why acsm_quantify is in none.
groups:
  dfms_flag: dfms_results
  dfms_aggregate: dfms_results
  dfms_draw: dfms_results
  sam_retrieve: sam
  sam_draw: sam
  sam_draw_missing: sam
  acsm_apportion: acsm_results
  acsm_draw: acsm_results
