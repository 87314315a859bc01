from functools import partial
from pathlib import Path

from ionmill.common.processes import in_processes
from ionmill.dfms.fit.step import fit_chunk
from ionmill.dfms.read.stored import open_parts
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import Job, run_job


def fit(job: Job, period: Path) -> None:
    gains, calibration = job.store["gains"], job.store["calibration"]
    ions = fit_chunk(open_parts([period]), gains, calibration, job.settings(DfmsSettings))
    name = job.outputs[0].relative_to(job.folder) / period.name
    job.store.add(name.as_posix(), ions, "Ions in the DFMS spectra of one period", [calibration])


def main(job: Job) -> None:
    (spectra,) = job.inputs_in("spectra")
    in_processes(partial(fit, job), sorted(spectra.glob("[!.]*")), job.threads)


if __name__ == "__main__":
    run_job(main)
