from functools import partial
from pathlib import Path

from ionmill.common.plotting import save_figure
from ionmill.dfms.present.pooled_figures import pooled_pages, pooled_spectra
from ionmill.workflow.job import running

with running(snakemake) as job:
    calibration, folder = job.read(snakemake.input[0]), Path(snakemake.output[0])
    folder.mkdir(parents=True, exist_ok=True)
    # The first page is the figure `pooled`.
    for masses in pooled_pages(calibration)[1:]:
        path = folder / f"mz-{masses[0]:03g}-to-{masses[-1]:03g}.pdf"
        save_figure(partial(pooled_spectra, calibration, masses), [path], synthetic=job.synthetic)
