from pathlib import Path

from ionmill.common.tables import write_rejected
from ionmill.dfms.fit.step import fit_spectra
from ionmill.dfms.read.stored import open_parts, read_tally
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    parts = open_parts(snakemake.input.spectra, job.read)
    gains, calibration = map(job.read, (snakemake.input.gains, snakemake.input.calibration))
    settings = job.settings(DfmsSettings)
    rates, left_out = fit_spectra(parts, gains, calibration, settings, snakemake.threads)
    job.write(rates, snakemake.output.rates, "DFMS ion rates, before the quality flags")
    unread = read_tally(snakemake.input.spectra).rejected
    write_rejected([*unread, *left_out], Path(snakemake.output.rejected))
