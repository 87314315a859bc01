# The smallest whole run, on made-up numbers: snakemake --directory .test --cores 2
output: ../results

sam:
  archive: ../synthetic
