from threadpoolctl import threadpool_limits

from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.read.stored import citing_rejections, open_parts
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    parts, gains = open_parts(snakemake.input.spectra, job.read), job.read(snakemake.input.gains)
    # The job's cores go to the masses. With BLAS on several, the last digits would depend on them.
    with citing_rejections(snakemake.input.spectra), threadpool_limits(1):
        calibration = calibrate(parts, gains, job.settings(DfmsSettings), snakemake.threads)
    job.write(calibration, snakemake.output[0], "What is learned of DFMS from its spectra")
