from pathlib import Path

from ionmill.workflow.job import Job, run_job
from ionmill.workflow.report.content import read_section
from ionmill.workflow.report.page import write_report


def main(job: Job) -> None:
    products = [str(path) for path in job.inputs if path.parent.name != "figures"]
    sections = [
        read_section(Path(), instrument, captions, products, job.threads)
        for instrument, captions in job.told["captions"].items()
    ]
    write_report(sections, job.told["configuration"], job.outputs[0], job.told["others"])


if __name__ == "__main__":
    run_job(main)
