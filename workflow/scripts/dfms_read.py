import json

from ionmill.dfms.read.archive import Reader
from ionmill.dfms.read.parser import SPECTRA_PER_PART
from ionmill.dfms.read.periods import Period, find_periods
from ionmill.dfms.read.stored import part_path, write_tally
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    settings, folder = job.settings(DfmsSettings), snakemake.output[0]
    period = json.loads(snakemake.params.period)
    periods = [Period(**period)] if period else find_periods(settings.archive)
    reader = Reader(settings.archive, settings.read)
    for index, part in enumerate(reader.read_periods(periods)):
        job.write(part, part_path(folder, index), "DFMS spectra, as in the archive")
        if part.sizes["spectrum"] > SPECTRA_PER_PART / 2:
            job.progress(
                f"DFMS {snakemake.wildcards.period}: read up to {part.time.values.max()!s:.10}"
            )
    write_tally(folder, reader.tally)
