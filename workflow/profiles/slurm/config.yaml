# ionmill run config.yaml -- --profile slurm
# Memory and time are set in each rule. docs/cluster.md says how to add an account and a partition.
executor: slurm
jobs: 64
# The most cores of one job, which a group shares among its steps.
cores: 2
local-cores: 1
latency-wait: 60
rerun-incomplete: true
slurm-init-seconds-before-status-checks: 10

# A DFMS archive is read by period and fitted by share, each in a job of its own.
# Other steps take seconds, so they share.
groups:
  dfms_find_gains: dfms_calibration
  dfms_calibrate: dfms_calibration
  dfms_collect: dfms_results
  dfms_locate: dfms_results
  dfms_flag: dfms_results
  dfms_aggregate: dfms_results
  dfms_solve_densities: dfms_results
  dfms_tabulate: dfms_results
  dfms_draw: dfms_results
  dfms_draw_masses: dfms_results
  sam_collect: sam
  sam_measure: sam
  sam_calibrate: sam
  sam_retrieve: sam
  sam_tabulate: sam
  sam_draw: sam
  acsm_read: acsm
  acsm_calibrate: acsm
  acsm_fit_switching: acsm
  acsm_quantify: acsm
  acsm_export_pmf: acsm
  acsm_diagnose: acsm
  acsm_draw: acsm
group-components:
  dfms_calibration: 100
  dfms_results: 100
  sam: 100
  acsm: 100
