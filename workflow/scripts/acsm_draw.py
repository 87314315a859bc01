from functools import partial

from ionmill.acsm.run.figures import drawing_of
from ionmill.common.processes import in_processes
from ionmill.workflow.job import Job, run_job


def draw(job: Job, name: str) -> None:
    drawing_of(name, job.store).save(job.figures()[name])


def main(job: Job) -> None:
    in_processes(partial(draw, job), list(job.figures()), job.threads)


if __name__ == "__main__":
    run_job(main)
