from pathlib import Path

from ionmill.common.plotting import save_figure
from ionmill.sam.present.figure_intervals import intervals
from ionmill.sam.present.figure_pressure import m22_correction, spectra
from ionmill.sam.present.figure_seasons import mission, seasons
from ionmill.workflow.job import running

FIGURES = {draw.__name__: draw for draw in (seasons, mission, intervals, spectra, m22_correction)}

with running(snakemake) as job:
    products = [job.read(path) for path in snakemake.input]
    draw = FIGURES[snakemake.wildcards.name]
    save_figure(lambda: draw(*products), map(Path, snakemake.output), synthetic=job.synthetic)
