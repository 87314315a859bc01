from ionmill.sam.present.figure_closure import closure
from ionmill.sam.present.figure_intervals import intervals
from ionmill.sam.present.figure_pressure import m22_correction, spectra
from ionmill.sam.present.figure_seasons import mission, seasons
from ionmill.workflow.figures import write_figure
from ionmill.workflow.job import running

FIGURES = (seasons, mission, closure, intervals, spectra, m22_correction)

with running(snakemake) as job:
    products = [job.read(path) for path in snakemake.input.products]
    (draw,) = (draw for draw in FIGURES if draw.__name__ == snakemake.wildcards.name)
    write_figure(job, lambda: draw(*products))
