from ionmill.dfms.read.stored import open_parts, read_tally
from ionmill.dfms.run.calibration import add_calibration
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    spectra, settings = job.inputs_in("spectra"), job.settings(DfmsSettings)
    add_calibration(job.store, open_parts(spectra), read_tally(spectra), settings, job.threads)


if __name__ == "__main__":
    run_job(main)
