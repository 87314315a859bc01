from pathlib import Path

from ionmill.acsm.pmf.export import write_matrices
from ionmill.workflow.job import running

with running(snakemake) as job:
    write_matrices(job.read(snakemake.input.matrix), Path(snakemake.output[0]).parent)
