from pathlib import Path

from ionmill.common.tables import write_csv
from ionmill.dfms.aggregate.series import moving_average
from ionmill.dfms.aggregate.step import ratio_table
from ionmill.dfms.present.summary import summarise
from ionmill.dfms.present.tables import error_budget, paper_tables
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    rates, ratios, pairs = (job.read(path, lazy=True) for path in snakemake.input)
    settings, output = job.settings(DfmsSettings).average, snakemake.output
    for table, path in (
        (ratio_table(ratios), output.ratios),
        (error_budget(ratios, settings), output.budget),
        (moving_average(pairs, settings.moving_average_days), output.moving_average),
    ):
        write_csv(table, Path(path), synthetic=job.synthetic)
    for name, table in paper_tables(ratios).items():
        table.write(Path(output.tables[0]).with_stem(name), synthetic=job.synthetic)
    job.write_summary(summarise(rates, ratios), output.summary)
