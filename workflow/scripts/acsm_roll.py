from ionmill.acsm.run.sources import add_chunk
from ionmill.acsm.settings import AcsmSettings
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    settings, chunk = job.settings(AcsmSettings).sources, job.outputs[0].stem
    add_chunk(job.store, settings, f"chunks/{chunk}", int(chunk), job.threads, job.progress)


if __name__ == "__main__":
    run_job(main)
