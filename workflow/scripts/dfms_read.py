from functools import partial

from ionmill.common.processes import in_processes
from ionmill.dfms.read.archive import Reader
from ionmill.dfms.read.parser import SPECTRA_PER_PART
from ionmill.dfms.read.periods import Period, find_periods
from ionmill.dfms.read.stored import write_tally
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import Job, run_job


def read(job: Job, period: Period) -> None:
    settings, folder = job.settings(DfmsSettings), job.outputs[0] / period.name
    reader = Reader(settings.archive, settings.read)
    for index, part in enumerate(reader.read_periods([period])):
        name = folder.relative_to(job.folder) / f"part-{index:04d}"
        job.store.add(name.as_posix(), part, "DFMS spectra, as in the archive")
        if part.sizes["spectrum"] > SPECTRA_PER_PART / 2:
            job.progress(f"DFMS {period.name}: read up to {part.time.values.max()!s:.10}")
    write_tally(folder, reader.tally)


def main(job: Job) -> None:
    periods = [Period(**fields) for fields in job.told["periods"]]
    periods = periods or find_periods(job.settings(DfmsSettings).archive)
    in_processes(partial(read, job), periods, job.threads)


if __name__ == "__main__":
    run_job(main)
