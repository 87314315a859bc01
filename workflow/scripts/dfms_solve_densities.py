from pathlib import Path

from ionmill.common.checks import record_checks
from ionmill.common.tables import write_csv
from ionmill.dfms.check.fragments import fragments_explained
from ionmill.dfms.densities.step import density_table, neutral_densities
from ionmill.dfms.present.marks import density_grounds, marked
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    rates, ions = (job.read(path, lazy=True) for path in snakemake.input)
    densities = neutral_densities(rates, job.settings(DfmsSettings))
    record_checks(densities, [fragments_explained(densities)])
    job.write(densities, snakemake.output.product, "Neutral densities from DFMS")
    table = marked(density_table(densities), "parent", density_grounds(densities, ions), job.checks)
    write_csv(table, Path(snakemake.output.table), synthetic=job.synthetic)
