from ionmill.common.tables import write_tables
from ionmill.dfms.run.averages import add_averages
from ionmill.dfms.run.tables import summary_of, tables_of
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    settings = job.settings(DfmsSettings)
    add_averages(job.store, settings)
    write_tables(tables_of(job.store), job.folder)
    job.write_summary(summary_of(job.store))


if __name__ == "__main__":
    run_job(main)
