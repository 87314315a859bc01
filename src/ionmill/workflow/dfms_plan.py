"""What the DFMS rules must know before any job runs: the periods of the archive."""

import json
from collections.abc import Mapping
from dataclasses import asdict

from ionmill.dfms.read.periods import find_periods
from ionmill.workflow.lock import STATE_FOLDER
from ionmill.workflow.plan import Plan, exit_on_error

_SURVEY = STATE_FOLDER / "dfms-periods.json"
# Enough for a job's start to be a small part of its time.
_FILES_PER_SHARE = 16_000


def checked_periods(plan: Plan) -> dict[str, str]:
    """Each period as JSON, by name. A wrong formula ends the run here, before anything is read."""
    settings = plan.config.dfms
    assert settings
    if not plan.is_main_process and not plan.config.simulate:
        # Every cluster job loads the Snakefile again, and must not walk the archive.
        periods: dict[str, str] = json.loads((plan.output / _SURVEY).read_bytes())
        return periods
    with exit_on_error():
        if settings.ions or settings.ratios:
            from ionmill.dfms.model.ions import mass_groups
            from ionmill.dfms.model.response import listed_ratios

            masses = [group.mass for group in mass_groups(settings.ions)]
            listed_ratios(settings.ratios, None if settings.survey else masses)
        if plan.config.simulate:
            # It does not exist yet, so one job reads all of it.
            return {"simulated": json.dumps(None)}
        periods = {
            period.name: json.dumps(asdict(period)) for period in find_periods(settings.archive)
        }
    plan.hand_over[_SURVEY] = json.dumps(periods)
    return periods


def shares(periods: Mapping[str, str]) -> dict[str, list[str]]:
    """The names of `checked_periods` in lots, each of which one job fits."""
    lots: list[list[str]] = [[]]
    files = 0
    for name, described in periods.items():
        if files >= _FILES_PER_SHARE:
            lots.append([])
            files = 0
        lots[-1].append(name)
        period = json.loads(described)
        files += period["files"] if period else 0
    return {f"{index:03d}": names for index, names in enumerate(lots)}
