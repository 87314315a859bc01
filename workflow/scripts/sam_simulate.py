from ionmill.simulate.sam import simulate
from ionmill.workflow.job import Job, run_job


def main(job: Job) -> None:
    simulate(job.outputs[0], job.told["seed"])


if __name__ == "__main__":
    run_job(main)
