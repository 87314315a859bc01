from pathlib import Path

from ionmill.common.tables import write_csv
from ionmill.dfms.aggregate.ions import ion_table
from ionmill.dfms.aggregate.series import moving_average
from ionmill.dfms.present.marks import ion_grounds, marked, ratio_grounds
from ionmill.dfms.present.summary import summarise
from ionmill.dfms.present.tables import error_budget, paper_tables, passed_over, ratio_results
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    products = (job.read(path, lazy=True) for path in snakemake.input)
    rates, ratios, pairs, ions, series, *densities = products
    settings, output = job.settings(DfmsSettings).average, snakemake.output
    averages = moving_average(pairs, settings.moving_average_days)
    for table, path in (
        (ratio_results(ratios), output.ratios),
        (error_budget(ratios), output.budget),
        (marked(averages, "ratio", ratio_grounds(ratios), job.checks), output.moving_average),
        (marked(ion_table(ions), "ion", ion_grounds(ions), job.checks), output.ions),
        (passed_over(rates), output.passed_over),
    ):
        write_csv(table, Path(path), synthetic=job.synthetic)
    for name, table in paper_tables(ratios).items():
        table.write(Path(output.tables[0]).with_stem(name), synthetic=job.synthetic)
    summary = summarise(rates, ratios, ions, *densities, drawn=series.ion.values.tolist())
    job.write_summary(summary, output.summary)
