from ionmill.acsm.run.sources import add_sources
from ionmill.acsm.run.tables import source_tables_of, summary_of
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.tables import write_tables
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    chunks = [f"chunks/{path.stem}" for path in job.inputs_in("chunks") if path.suffix == ".nc"]
    add_sources(job.store, job.settings(AcsmSettings).sources, chunks, job.threads)
    write_tables(source_tables_of(job.store), job.folder)
    job.write_summary(summary_of(job.store))


if __name__ == "__main__":
    run_job(main)
