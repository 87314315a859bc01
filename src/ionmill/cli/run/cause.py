"""Why a run failed, in place of Snakemake's trace."""

import re
import shutil

from ionmill.cli.run.follow import Outcome
from ionmill.workflow.lock import ERRORS_FOLDER

_OURS = "ionmill: error: "
_FULL = "No space left on device"
_KILLED = re.compile(r"died with <Signals\.SIGKILL|(exit status|exit code) (137|-9)")
# Snakemake's wrappers say only that a job failed.
_EXCEPTION = re.compile(r"^(?!Rule|CalledProcess|Workflow)[\w.]+(?:Error|Exception): .+", re.M)


def own_cause(outcome: Outcome) -> str:
    """What ionmill itself said before it ended Snakemake or a job."""
    said = re.findall(rf"^{_OURS}(.*(?:\n  .*)*)", "\n".join(outcome.lines), re.M)
    return outcome.refusal or "\n".join(dict.fromkeys(said))


def find_cause(outcome: Outcome) -> str:
    """What the failed jobs left, else the closest thing that Snakemake said."""
    output = outcome.output
    errors = sorted((output / ERRORS_FOLDER).glob("[!.]*")) if outcome.started else []
    if causes := dict.fromkeys(path.read_text(encoding="utf-8") for path in errors):
        return "\n".join(causes)
    if cause := own_cause(outcome):
        return cause
    text = "\n".join(outcome.lines)
    if _FULL in text or shutil.disk_usage(output).free < 2**16:
        return f"{output}: cannot be written: {_FULL}"
    if "Disk quota exceeded" in text:
        return f"{output}: cannot be written: Disk quota exceeded"
    if outcome.failed_rules:
        rule = outcome.failed_rules[0]
        return f"step {rule} {_fate(text)}\nSnakemake's log is in {output}/.snakemake/log"
    for exception, message in outcome.errors:
        target = re.search(r"No rule to produce (.+?)( \(if you use input.*)?$", message, re.M)
        if exception == "MissingRuleException" and target:
            return f"this run makes no {target[1]}; targets are named from the output folder"
    said = outcome.errors[0][1].splitlines()[-8:] if outcome.errors else list(outcome.lines)[-3:]
    return "\n".join(["Snakemake stopped:", *said])


def _fate(text: str) -> str:
    """Of a job that could not leave its own cause."""
    if _KILLED.search(text):
        return "was killed, perhaps for want of memory; try fewer --cores, or more mem_mb"
    raised = _EXCEPTION.findall(text)
    return f"failed: {raised[-1]}" if raised else "failed, and left no cause"
