"""What a job that draws adds to a figure: its files, its origin, and the checks that it failed."""

from collections.abc import Callable, Iterable
from pathlib import Path

from matplotlib.figure import Figure

from ionmill.common.checks import failed_for
from ionmill.common.plotting import save_figure
from ionmill.common.summary import Summary
from ionmill.workflow.job import Job


def write_figure(job: Job, draw: Callable[[], Figure], shows: Iterable[str] | None = None) -> None:
    """Save a figure as each of the job's outputs, marked with the failed checks that touch it.

    The checks are those of the rule's input `summary`, which holds all of the instrument's.
    `shows` names the figure's quantities as `Check.touches` does. Without it, every check counts.
    """
    checks = Summary.read(Path(job.snakemake.input.summary)).checks
    if shows is None:
        shows = [quantity for check in checks for quantity in check.touches]
    paths = map(Path, job.snakemake.output)
    save_figure(draw, paths, synthetic=job.synthetic, failed_checks=failed_for(shows, checks))
