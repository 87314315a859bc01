from pathlib import Path

from ionmill.common.plotting import save_figure
from ionmill.dfms.present.figures import FIGURES
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    name, arguments = (
        snakemake.wildcards.name,
        [job.read(path, lazy=True) for path in snakemake.input],
    )
    if name == "figure6":
        arguments.append(job.settings(DfmsSettings).average.moving_average_days)
    elif name == "figure8":
        arguments.append(job.settings(DfmsSettings).literature)
    save_figure(
        lambda: FIGURES[name](*arguments), map(Path, snakemake.output), synthetic=job.synthetic
    )
