from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.read.stored import citing_rejections, open_parts
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    parts, gains = open_parts(snakemake.input.spectra, job.read), job.read(snakemake.input.gains)
    with citing_rejections(snakemake.input.spectra):
        calibration = calibrate(parts, gains, job.settings(DfmsSettings), snakemake.threads)
    job.write(calibration, snakemake.output[0], "What is learned of DFMS from its spectra")
