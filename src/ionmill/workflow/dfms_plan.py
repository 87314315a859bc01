"""What the DFMS rules must know before any job runs: the periods of the archive."""

import json
from dataclasses import asdict

from ionmill.dfms.read.periods import find_periods
from ionmill.workflow.lock import STATE_FOLDER
from ionmill.workflow.plan import Plan, exit_on_error

_SURVEY = STATE_FOLDER / "dfms-periods.json"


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
            from ionmill.dfms.model.ions import further_ratios

            further_ratios(settings.ratios, settings.ions)
        if plan.config.simulate:
            # It does not exist yet, so one job reads all of it.
            return {"simulated": json.dumps(None)}
        periods = {
            period.name: json.dumps(asdict(period)) for period in find_periods(settings.archive)
        }
    plan.hand_over[_SURVEY] = json.dumps(periods)
    return periods
