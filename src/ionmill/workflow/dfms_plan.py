"""What the DFMS rules must know before any job runs: the chunks of the archive."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from ionmill.dfms.read.periods import find_periods
from ionmill.workflow.freshness.records import stamp_path
from ionmill.workflow.plan import Plan, exit_on_error

# Enough for a job's start to be a small part of its time.
_FILES_PER_CHUNK = 250_000


def checked_chunks(plan: Plan) -> dict[str, list[dict[str, Any]]]:
    """The periods of each chunk."""
    settings = plan.config.dfms
    assert settings
    if not plan.is_main_process:
        # Every cluster job loads the Snakefile again, and must not walk the archive.
        return json.loads((plan.folder / stamp_path("dfms_calibrate")).read_bytes())["chunks"]
    with exit_on_error():
        settings.check_formulae()
        # Simulated input does not exist yet, so its one job finds the periods.
        periods = [] if plan.config.simulate else find_periods(settings.archive)
    return in_chunks(map(asdict, periods))


def in_chunks(periods: Iterable[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Runs of consecutive periods, each of which one job reads and another fits."""
    chunks: list[list[dict[str, Any]]] = [[]]
    for period in periods:
        if sum(each["files"] for each in chunks[-1]) >= _FILES_PER_CHUNK:
            chunks.append([])
        chunks[-1].append(period)
    return {f"{index:03d}": chunk for index, chunk in enumerate(chunks)}
