from ionmill.dfms.fit.example import sum_spectra
from ionmill.dfms.read.stored import open_parts
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    parts = open_parts(snakemake.input.spectra, job.read)
    gains, calibration = map(job.read, (snakemake.input.gains, snakemake.input.calibration))
    example = sum_spectra(parts, gains, calibration, job.settings(DfmsSettings))
    job.write(example, snakemake.output[0], "Sums of DFMS spectra, with their fits")
