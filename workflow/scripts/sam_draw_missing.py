"""On request, in place of a figure whose input the archive lacks: a note that says so."""

from ionmill.sam.run.figures import drawing_of
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    for name, files in job.figures().items():
        drawing_of(name, job.store).save(files)


if __name__ == "__main__":
    # It shares the stamp of sam_draw, whose record must stay.
    run_job(main, recorded=False)
