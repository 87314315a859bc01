"""What a dataset says of its own making: inputs, calibration, corrections, rejected files."""

import json
from collections.abc import Iterable
from typing import Literal, get_args

import xarray as xr

from ionmill.common.checks import checks_of, record_checks
from ionmill.common.summary import Summary

Topic = Literal["inputs", "calibration", "corrections_applied", "corrections_skipped", "warnings"]
TOPICS: tuple[Topic, ...] = get_args(Topic)
#: A file, and why it could not be used.
Rejection = tuple[str, str]


def described(long_name: str, units: str | None = "1") -> dict[str, str]:
    """The attributes of a variable. Text has no units."""
    return {"long_name": long_name} | ({"units": units} if units else {})


def note(dataset: xr.Dataset, topic: Topic, *lines: str) -> None:
    """Add lines to one of the dataset's provenance attributes, each once."""
    merged = dict.fromkeys([*notes(dataset, topic), *(" ".join(line.split()) for line in lines)])
    dataset.attrs[topic] = "\n".join(merged)


def notes(dataset: xr.Dataset, topic: Topic) -> list[str]:
    """The lines of a provenance attribute."""
    return [line for line in dataset.attrs.get(topic, "").split("\n") if line not in ("", "none")]


def reject(dataset: xr.Dataset, rejected: Iterable[Rejection]) -> None:
    """Add to the files that a dataset lists as left out."""
    dataset.attrs["rejected"] = json.dumps(sorted({*rejections(dataset), *rejected}))


def rejections(*datasets: xr.Dataset | None) -> list[Rejection]:
    """The files that were left out on the way to the datasets, each once."""
    lists = (json.loads(each.attrs.get("rejected", "[]")) for each in datasets if each is not None)
    return sorted({(file, reason) for found in lists for file, reason in found})


def mark_synthetic(dataset: xr.Dataset) -> None:
    """Record that the dataset holds, or was made from, simulated input."""
    dataset.attrs["synthetic"] = "yes"


def is_synthetic(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("synthetic") == "yes"


def inherit(dataset: xr.Dataset, parents: Iterable[xr.Dataset]) -> xr.Dataset:
    """Put the parents' provenance and checks ahead of the dataset's own, and return the dataset."""
    parents = list(parents)
    for topic in TOPICS:
        lines = [line for source in (*parents, dataset) for line in notes(source, topic)]
        dataset.attrs[topic] = "\n".join(dict.fromkeys(lines))
    checks = checks_of(*parents, dataset)
    dataset.attrs.pop("checks", None)
    record_checks(dataset, checks)
    if any(map(is_synthetic, parents)):
        mark_synthetic(dataset)
    return dataset


def with_provenance(summary: Summary, *products: xr.Dataset | None) -> Summary:
    """The summary with the products' checks and notes ahead of its own."""
    lineage = inherit(xr.Dataset(), [product for product in products if product is not None])
    checks = {check.name: check for check in (*checks_of(lineage), *summary.checks)}
    lines = {topic: [*notes(lineage, topic), *summary.notes.get(topic, [])] for topic in TOPICS}
    return summary.model_copy(
        update={
            "synthetic": summary.synthetic or is_synthetic(lineage),
            "checks": list(checks.values()),
            "notes": {topic: list(dict.fromkeys(each)) for topic, each in lines.items()},
        }
    )
