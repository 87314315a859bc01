from pathlib import Path

from ionmill.acsm.aggregate import aggregate
from ionmill.common.tables import write_csv
from ionmill.workflow.job import running

with running(snakemake) as job:
    species = job.read(snakemake.input.species)
    for period in ("hour", "day"):
        product, table = snakemake.output[period]
        means = aggregate(species, period)
        job.write(means, product, f"ACSM species, mean of each {period}")
        write_csv(means.to_dataframe().reset_index(), Path(table), synthetic=job.synthetic)
