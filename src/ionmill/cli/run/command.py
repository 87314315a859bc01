"""`ionmill run`: Snakemake from anywhere, with progress, headline numbers and plain errors."""

import sys
from collections.abc import Sequence
from pathlib import Path

from ionmill.cli.run.cause import find_cause, own_cause
from ionmill.cli.run.follow import Outcome, Request, run_snakemake
from ionmill.cli.terminal import printable
from ionmill.errors import IonmillError
from ionmill.workflow.previous import whereabouts

_CHECK_FAILED = 3


def run(
    config_file: Path | None, output: Path | None, cores: int, strict: bool, options: Sequence[str]
) -> int:
    """Run the workflow, and return the exit status."""
    request = Request(str(config_file or ""), str(output or ""), cores, strict, list(options))
    outcome = Outcome()
    try:
        run_snakemake(request, outcome)
    except KeyboardInterrupt:
        for line in whereabouts(outcome.output, outcome.instruments):
            print(printable(line), file=sys.stderr)
        raise
    if outcome.status and (outcome.started or own_cause(outcome)):
        kept = whereabouts(outcome.output, outcome.instruments)
        raise IonmillError("\n".join([find_cause(outcome), *kept]))
    if not outcome.started:
        # No job was to run, as with `-n` or `--dag`: Snakemake's own words are the result.
        for line in outcome.lines:
            print(printable(line), file=sys.stderr)
        return outcome.status
    return _close(outcome, strict)


def _close(outcome: Outcome, strict: bool) -> int:
    from ionmill.cli.run.closing import closing_lines, failed_checks

    # After part of a run, only what it wrote is known to be up to date.
    now = outcome.results()
    current = [path for path in now if outcome.whole or now[path] != outcome.earlier.get(path)]
    print(printable("\n".join(closing_lines(current, outcome.output))))
    if strict and (failed := failed_checks(list(now))):
        print(printable(f"ionmill: --strict: failed checks: {', '.join(failed)}"), file=sys.stderr)
        return _CHECK_FAILED
    return 0
