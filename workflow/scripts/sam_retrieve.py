from ionmill.common.tables import write_tables
from ionmill.sam.constants import derived_constants, write_constants
from ionmill.sam.run.steps import run_steps
from ionmill.sam.run.tables import summary_of, tables_of
from ionmill.sam.settings import SamSettings
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    run_steps(job.store, job.settings(SamSettings), job.progress, job.threads)
    if "calibration" in job.store:
        write_constants(derived_constants(job.store["calibration"]), job.folder / "constants.yaml")
    write_tables(tables_of(job.store), job.folder)
    job.write_summary(summary_of(job.store))


if __name__ == "__main__":
    run_job(main)
