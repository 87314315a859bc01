# How the Snakemake workflow catalog shows this workflow.
usage:
  mandatory-flags:
    desc: As shipped, config/config.yaml runs the demo on simulated data.
    flags: ""
  software-stack-deployment:
    # environment.yml is for the whole workflow, Snakemake included, so `--sdm conda` adds nothing.
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
