import json
from pathlib import Path

from ionmill.common.tables import write_rejected
from ionmill.dfms.fit.example import sum_spectra
from ionmill.dfms.fit.step import collect
from ionmill.dfms.read.stored import open_parts, read_tally
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    settings, tally = job.settings(DfmsSettings), read_tally(snakemake.input.spectra)
    gains, calibration = map(job.read, (snakemake.input.gains, snakemake.input.calibration))
    rates, left_out = collect(
        list(map(job.read, snakemake.input.shares)), gains, calibration, settings
    )
    passed_over = tally.counts(left_out) | json.loads(rates.attrs["passed_over"])
    rates.attrs["passed_over"] = json.dumps(passed_over)
    job.write(rates, snakemake.output.rates, "DFMS ion rates, before the quality flags")
    write_rejected([*tally.rejected, *left_out], Path(snakemake.output.rejected))
    del rates

    parts = open_parts(snakemake.input.spectra, job.read)
    example = sum_spectra(parts, gains, calibration, settings)
    job.write(example, snakemake.output.example, "Sums of DFMS spectra, with their fits")
