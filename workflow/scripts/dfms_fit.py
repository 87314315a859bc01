from ionmill.dfms.fit.step import fit_share
from ionmill.dfms.read.stored import open_parts
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import NoUsableInputError
from ionmill.workflow.job import running

with running(snakemake) as job:
    gains, calibration = map(job.read, (snakemake.input.gains, snakemake.input.calibration))
    try:
        parts = open_parts(snakemake.input.spectra, job.read)
    except NoUsableInputError:
        # Other shares have spectra, or there would be no calibration.
        parts = []
    share = fit_share(parts, gains, calibration, job.settings(DfmsSettings))
    job.write(share, snakemake.output[0], "Ions in a share of the DFMS spectra")
