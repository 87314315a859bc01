"""A run's tests of its own assumptions. A check measures one thing over the whole run."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import xarray as xr

Status = Literal["pass", "warn", "fail", "not_run"]
#: From the most serious to the least.
STATUSES: tuple[Status, ...] = ("fail", "warn", "pass", "not_run")


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    #: What was found and what is allowed, as short text with units.
    measured: str = ""
    limit: str = ""
    #: What to do about it, naming a setting or a figure. For `not_run`, what the check lacked.
    advice: str = ""
    #: The quantities that a failure puts in doubt, such as `Org`. None named means all.
    touches: tuple[str, ...] = ()


def grade(measured: float, *, warn: float, fail: float) -> Status:
    """The status of a departure, where larger is worse. NaN was not measured."""
    if measured > fail:
        return "fail"
    if measured > warn:
        return "warn"
    return "pass" if measured <= warn else "not_run"


def failed_for(quantities: Iterable[str], checks: Iterable[Check]) -> list[str]:
    """The names of the failed checks that touch any of the quantities."""
    quantities = set(quantities)
    return [
        check.name
        for check in checks
        if check.status == "fail" and (not check.touches or quantities & set(check.touches))
    ]


def record_checks(dataset: "xr.Dataset", checks: Iterable[Check]) -> None:
    """Add checks to those that a dataset carries. One of the same name is replaced."""
    by_name = {check.name: check for check in (*checks_of(dataset), *checks)}
    if by_name:
        dataset.attrs["checks"] = json.dumps([asdict(check) for check in by_name.values()])


def checks_of(*datasets: "xr.Dataset") -> list[Check]:
    """The checks that the datasets carry, each once."""
    by_name = {
        fields["name"]: Check(**fields | {"touches": tuple(fields["touches"])})
        for dataset in datasets
        for fields in json.loads(dataset.attrs.get("checks", "[]"))
    }
    return list(by_name.values())
