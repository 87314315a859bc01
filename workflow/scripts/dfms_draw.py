from functools import partial

from ionmill.common.processes import in_processes
from ionmill.dfms.run.figures import drawing_of, further_pages
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import Job, run_job

# The folder of the co-added spectra that the figure of this name has no room for.
PAGES = "pooled/"


def draw(job: Job, name: str) -> None:
    if name == PAGES:
        (job.folder / PAGES).mkdir(exist_ok=True)
        for page, drawing in further_pages(job.store["calibration"]).items():
            drawing.save([job.folder / PAGES / f"{page}.pdf"])
    else:
        drawing_of(name, job.store, job.settings(DfmsSettings)).save(job.figures()[name])


def main(job: Job) -> None:
    pages = [PAGES] if job.folder / PAGES in job.outputs else []
    in_processes(partial(draw, job), [*pages, *job.figures()], job.threads)


if __name__ == "__main__":
    run_job(main)
