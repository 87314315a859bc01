"""Hold the records in the output folder against the rules as they now are.

Snakemake compares params only where `.snakemake/` is intact and the profile lets it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from ionmill.config import is_simulated
from ionmill.workflow.freshness.records import Record, content_digest, params_digest, read_records


@dataclass
class Verdict:
    #: The files that need not be made again.
    fresh: set[str] = field(default_factory=set)
    #: The records that no longer hold, by their own path.
    stale: dict[Path, Record] = field(default_factory=dict)


def judge(rules: Iterable[Any]) -> Verdict:
    """A record holds if its job would do the same again, on input that is itself fresh."""
    rules_by_name = {rule.name: rule for rule in rules}
    digest = cache(content_digest)
    records = read_records()
    holding = {
        path: record
        for path, record in records.items()
        if _is_same_job(record, rules_by_name.get(record.rule)) and _has_same_files(record, digest)
    }
    while True:
        fresh = {name for record in holding.values() for name in record.outputs}
        undermined = [path for path, record in holding.items() if not fresh >= set(record.inputs)]
        if not undermined:
            return Verdict(fresh, {path: records[path] for path in records.keys() - holding.keys()})
        for path in undermined:
            del holding[path]


def force_unless_fresh(workflow: Any, fresh: set[str], before: Callable[[], None]) -> None:
    """Make Snakemake run each job that a target needs, unless its products are fresh.

    `--forcerun` would also make them targets. Snakemake calls input functions as it meets each
    job, so every rule gets one more, which adds no input.
    """

    def watching(rule: Any) -> Callable[[Any], list[str]]:
        def force(wildcards: Any) -> list[str]:
            before()
            if workflow.dag is not None:
                outputs, _ = rule.expand_output(dict(wildcards.items()))
                doubted = set(map(str, outputs)) - fresh
                workflow.dag.forcefiles.update(name for name in doubted if Path(name).exists())
            return []

        return force

    for rule in workflow.rules:
        if rule.script:
            rule.set_input(watching(rule))


def _is_same_job(record: Record, rule: Any) -> bool:
    if rule is None or not all(map(rule.is_producer, record.outputs)):
        return False
    try:
        inputs, *_ = rule.expand_input(record.wildcards)
        outputs, _ = rule.expand_output(record.wildcards)
        params, _ = rule.expand_params(record.wildcards, inputs, outputs, job=None)
    except Exception:
        # Such as a period that the archive no longer has.
        return False
    return (
        set(map(str, inputs)) == record.inputs.keys()
        and set(map(str, outputs)) == record.outputs.keys()
        and params_digest(params) == record.params
    )


def _has_same_files(record: Record, digest: Callable[[str], str]) -> bool:
    # Simulated input may be edited, as any input: what reads it is then made again.
    made = {name: was for name, was in record.outputs.items() if not is_simulated(Path(name))}
    files: Mapping[str, str] = record.inputs | made
    # A missing file casts no doubt on the others. Snakemake makes it again if it is needed.
    return all(digest(name) == was for name, was in files.items() if Path(name).exists())
