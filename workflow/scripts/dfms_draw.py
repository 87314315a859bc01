from pathlib import Path

from ionmill.common.plotting import save_figure
from ionmill.dfms.present.drawing import drawing
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    products = {Path(path).stem: job.read(path, lazy=True) for path in snakemake.input}
    draw, failed = drawing(snakemake.wildcards.name, products, job.settings(DfmsSettings))
    save_figure(draw, map(Path, snakemake.output), synthetic=job.synthetic, failed_checks=failed)
