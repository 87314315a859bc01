from ionmill.acsm.ebas import write_files
from ionmill.acsm.pmf.export import write_matrices
from ionmill.acsm.run.steps import run_steps
from ionmill.acsm.run.tables import summary_of, tables_of
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.tables import write_tables
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    settings = job.settings(AcsmSettings)
    run_steps(job.store, settings)
    write_matrices(job.store["pmf/organics"], job.folder / "pmf")
    if settings.ebas:
        write_files(job.store["species"], job.store["level2"], job.folder / "ebas")
    write_tables(tables_of(job.store, settings), job.folder)
    if job.told["summarises"]:
        job.write_summary(summary_of(job.store))


if __name__ == "__main__":
    run_job(main)
