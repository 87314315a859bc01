from pathlib import Path

from ionmill.acsm.pmf.export import write_matrices
from ionmill.workflow.job import running

with running(snakemake) as job, job.read(snakemake.input.matrix, lazy=True) as matrix:
    write_matrices(matrix, Path(snakemake.output[0]).parent)
