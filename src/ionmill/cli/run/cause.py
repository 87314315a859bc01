"""Why a run failed, in place of Snakemake's trace."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from ionmill.workflow.lock import STATE_FOLDER

ERRORS_FOLDER = STATE_FOLDER / "errors"
_FULL = "No space left on device"
_KILLED = re.compile(r"died with <Signals\.SIGKILL|non-zero exit status 137|OUT_OF_MEMORY")
# Snakemake's wrappers say only that a job failed.
_EXCEPTION = re.compile(r"^(?!Rule|CalledProcess|Workflow)[\w.]+(?:Error|Exception): .+", re.M)
_HEADING = re.compile(r"^\w+(?:Error|Exception)\b.*:$", re.M)


def find_cause(output: Path, last_lines: Sequence[str]) -> str:
    """What the failed jobs left, else the closest thing that Snakemake said."""
    errors = sorted((output / ERRORS_FOLDER).glob("*.txt"))
    if causes := dict.fromkeys(path.read_text(encoding="utf-8") for path in errors):
        return "\n".join(causes)
    text = "\n".join(last_lines)
    if ours := re.findall("^ionmill: error: (.*)", text, re.M):
        return "\n".join(dict.fromkeys(ours))
    if _FULL in text or shutil.disk_usage(output).free < 2**16:
        return f"{output}: cannot be written: {_FULL}"
    if "Disk quota exceeded" in text:
        return f"{output}: cannot be written: Disk quota exceeded"
    if rules := re.findall(r"^\s*Error in rule (\w+):", text, re.M):
        return f"step {rules[0]} {_fate(text)}\nSnakemake's log is in {output}/.snakemake/log"
    if unknown := re.search(
        r"No rule to produce (.+?)( \(if you use input functions.*)?$", text, re.M
    ):
        return f"this run makes no {unknown[1]}; targets are named from the output folder"
    headings = list(_HEADING.finditer(text))
    said = text[headings[-1].end() :].strip().split("\n")[:8] if headings else last_lines[-3:]
    return "\n".join(["Snakemake stopped:", *said])


def _fate(text: str) -> str:
    """Of a job that could not leave its own cause."""
    if _KILLED.search(text):
        return "was killed, perhaps for want of memory; try fewer --cores, or more mem_mb"
    if cluster := re.search(r"SLURM status is: '(\w+)'", text):
        return f"ended on the cluster as {cluster[1]}"
    raised = _EXCEPTION.findall(text)
    return f"failed: {raised[-1]}" if raised else "failed, and left no cause"
