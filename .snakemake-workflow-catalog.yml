# How the Snakemake workflow catalog shows this workflow.
usage:
  mandatory-flags:
    desc: As shipped, config/config.yaml runs the demo on simulated data.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
