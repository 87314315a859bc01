"""Lay estimates out as the variables of the products."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.provenance import described
from ionmill.sam.constants import CONSTANTS, ConstantSet
from ionmill.sam.model.estimates import Estimate, mean_over_experiments, paper_convention
from ionmill.sam.model.names import GASES, MODES, RATIOS
from ionmill.sam.model.ratios import QUANTITIES
from ionmill.sam.model.season import solar_longitude

_GASES = slice(0, len(GASES))
_RATIOS = slice(len(GASES), len(GASES) + len(RATIOS))
_LABELS = {"gas": list(GASES), "ratio_name": list(RATIOS)}


@dataclass
class Retrieval:
    """What one experiment gives. Modes are positions in MODES."""

    scans: xr.Dataset
    pooled: dict[int, Estimate] = field(default_factory=dict)
    by_region: dict[tuple[int, int], Estimate] = field(default_factory=dict)
    #: Why a mode gave nothing.
    failures: dict[int, str] = field(default_factory=dict)


def with_scan_results(
    scans: xr.Dataset, by_scan: Mapping[int, Estimate], constants: ConstantSet
) -> xr.Dataset:
    """The scans with each one's own mixing ratios: NaN unless it is an unflagged sample scan."""
    kind = scans.kind.values
    cells = {(scan,): (one, int(kind[scan])) for scan, one in by_scan.items()}
    variables = _variables("", {"scan": len(kind)}, cells, constants, "one scan", detailed=False)
    return scans.assign_coords(_LABELS).assign(variables)


def results_dataset(
    results: Sequence[Retrieval], constants: ConstantSet, in_mean: Sequence[int]
) -> xr.Dataset:
    """The results of experiments (`vmr`), of regions (`region_vmr`) and their mean (`mean_vmr`)."""
    numbers = np.array([result.scans.experiment[0] for result in results], dtype=np.int32)
    sols = np.array([result.scans.sol[0] for result in results], dtype=np.int32)
    modes = {"scan_mode": len(MODES)}
    experiments = {"experiment": len(results)}
    regions = {"region": max(region for result in results for region, _ in result.by_region)}
    pooled = {
        (row, mode): (one, mode)
        for row, result in enumerate(results)
        for mode, one in result.pooled.items()
    }
    by_region = {
        (row, region - 1, mode): (one, mode)
        for row, result in enumerate(results)
        for (region, mode), one in result.by_region.items()
    }
    chosen = [cell for (row, _), cell in pooled.items() if numbers[row] in in_mean]
    means = {
        (mode,): (mean_over_experiments([one for one, its in chosen if its == mode]), mode)
        for mode in {mode for _, mode in chosen}
    }
    paper, paper_error = paper_convention([(one, constants.covariance[m]) for one, m in chosen])
    region_numbers = np.arange(1, regions["region"] + 1, dtype=np.int32)
    dead_times = [str(result.scans.dead_time.values[0]) for result in results]
    by_constant = ("scan_mode", "constant")
    convention = "weighted mean over experiments and modes, all taken as independent"
    return xr.Dataset(
        {
            **_variables("", experiments | modes, pooled, constants, "an experiment"),
            **_variables(
                "region_", experiments | regions | modes, by_region, constants, "a region"
            ),
            **_variables("mean_", modes, means, constants, "the mean over experiments"),
            "paper_mean_vmr": ("gas", paper, described(convention)),
            "paper_mean_vmr_error": ("gas", paper_error, described(f"error of the {convention}")),
            "in_mean": (
                "experiment",
                np.isin(numbers, in_mean).astype(np.int8),
                described("1 where the experiment is part of the means"),
            ),
            "dead_time": ("experiment", dead_times, described("dead-time correction", None)),
            "constants": (by_constant, constants.values, described("constants; a is in seconds")),
            "constants_covariance": (
                (*by_constant, "other_constant"),
                constants.covariance,
                described("covariance of the constants"),
            ),
        },
        coords={
            **_LABELS,
            "other_gas": list(GASES),
            "scan_mode": list(MODES),
            "constant": list(CONSTANTS),
            "other_constant": list(CONSTANTS),
            "experiment": ("experiment", numbers, described("experiment number")),
            "region": ("region", region_numbers, described("region of the experiment")),
            "sol": ("experiment", sols, described("mission sol")),
            "ls": ("experiment", solar_longitude(sols), described("solar longitude", "degree")),
        },
        attrs={"constants_name": constants.name},
    )


def _variables(
    prefix: str,
    sizes: dict[str, int],
    cells: Mapping[Any, tuple[Estimate, int]],
    constants: ConstantSet,
    whose: str,
    *,
    detailed: bool = True,
) -> dict[str, Any]:
    """`cells` holds an estimate and its mode at each position that has one."""
    dims, shape, count = tuple(sizes), tuple(sizes.values()), len(QUANTITIES)
    value = np.full((*shape, count), np.nan)
    random, systematic = np.full((2, *shape, count, count), np.nan)
    sensitivity = np.full((*shape, count, len(CONSTANTS)), np.nan)
    scans = np.zeros(shape, dtype=np.int32)
    for at, (one, mode) in cells.items():
        value[at], random[at], sensitivity[at] = one.value, one.random, one.sensitivity
        systematic[at], scans[at] = one.systematic(constants.covariance[mode]), one.scans
    variables: dict[str, Any] = {}
    for name, dim, part, what in (
        ("vmr", "gas", _GASES, "volume mixing ratio"),
        ("ratio", "ratio_name", _RATIOS, "isotope or element ratio"),
    ):
        variables[name] = ((*dims, dim), value[..., part], described(f"{what} of {whose}"))
        for suffix, covariance, meaning in (
            ("random_error", random, "counting error"),
            ("systematic_error", systematic, "calibration error"),
            ("error", random + systematic, "counting and calibration error"),
        ):
            variance = np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0)
            error = np.where(np.isnan(value), np.nan, np.sqrt(variance))[..., part]
            variables[f"{name}_{suffix}"] = ((*dims, dim), error, described(meaning))
    for mass in (22, 32):
        share = value[..., QUANTITIES.index(f"m{mass}_correction")]
        meaning = f"share of m/z {mass} that its correction removes"
        variables[f"m{mass}_correction"] = (dims, share, described(meaning))
    if detailed:
        for name, covariance in (("random", random), ("systematic", systematic)):
            variables[f"vmr_{name}_covariance"] = (
                (*dims, "gas", "other_gas"),
                covariance[..., _GASES, _GASES],
                described(f"{name} covariance of the mixing ratios of {whose}"),
            )
        variables["vmr_sensitivity"] = (
            (*dims, "gas", "constant"),
            sensitivity[..., _GASES, :],
            described("derivative of the mixing ratio by the constant"),
        )
        variables["scans"] = (dims, scans, described("number of sample scans"))
    return {prefix + name: variable for name, variable in variables.items()}
