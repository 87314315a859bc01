"""Lay estimates out as the variables of the products."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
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
_TO_ARGON = slice(-len(GASES), None)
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


def experiments_dataset(results: Sequence[Retrieval], constants: ConstantSet) -> xr.Dataset:
    """The results of the experiments, each with its regions pooled."""
    sizes = {"experiment": len(results), "scan_mode": len(MODES)}
    cells = {
        (row, mode): (one, mode)
        for row, result in enumerate(results)
        for mode, one in result.pooled.items()
    }
    numbers = np.array([result.scans.experiment.values[0] for result in results], dtype=np.int32)
    sols = np.array([result.scans.sol.values[0] for result in results], dtype=np.int32)
    # Runs from before the launch have no sol.
    ls = np.where(sols > 0, solar_longitude(sols), np.nan)
    return xr.Dataset(
        _variables("", sizes, cells, constants, "an experiment", to_argon=True),
        coords={
            **_LABELS,
            "other_gas": list(GASES),
            "scan_mode": list(MODES),
            "constant": list(CONSTANTS),
            "experiment": ("experiment", numbers, described("experiment number")),
            "sol": ("experiment", sols, described("mission sol")),
            "ls": ("experiment", ls, described("solar longitude", "degree")),
        },
    )


def results_dataset(
    results: Sequence[Retrieval], constants: ConstantSet, in_mean: Sequence[int]
) -> xr.Dataset:
    """The results of experiments (`vmr`), of regions (`region_vmr`) and their mean (`mean_vmr`)."""
    dataset = experiments_dataset(results, constants)
    is_chosen = np.isin(dataset.experiment.values, in_mean)
    regions = max(region for result in results for region, _ in result.by_region)
    sizes = {"experiment": len(results), "region": regions, "scan_mode": len(MODES)}
    by_region = {
        (row, region - 1, mode): (one, mode)
        for row, result in enumerate(results)
        for (region, mode), one in result.by_region.items()
    }
    chosen = [pair for result in compress(results, is_chosen) for pair in result.pooled.items()]
    means = {
        (mode,): (mean_over_experiments([one for its, one in chosen if its == mode]), mode)
        for mode in dict(chosen)
    }
    paper, paper_error = paper_convention([(one, constants.covariance[m]) for m, one in chosen])
    dead_times = [str(result.scans.dead_time.values[0]) for result in results]
    by_constant = ("scan_mode", "constant")
    convention = "weighted mean over experiments and modes, all taken as independent"
    dataset = dataset.assign(
        **_variables("region_", sizes, by_region, constants, "a region"),
        **_variables(
            "mean_", {"scan_mode": len(MODES)}, means, constants, "the mean over experiments"
        ),
        paper_mean_vmr=("gas", paper, described(convention)),
        paper_mean_vmr_error=("gas", paper_error, described(f"error of the {convention}")),
        in_mean=(
            "experiment",
            is_chosen.astype(np.int8),
            described("1 where the experiment is part of the means"),
        ),
        dead_time=("experiment", dead_times, described("dead-time correction", None)),
        constants=(by_constant, constants.values, described("constants; a is in seconds")),
        constants_covariance=(
            (*by_constant, "other_constant"),
            constants.covariance,
            described("covariance of the constants"),
        ),
    )
    region_numbers = np.arange(1, regions + 1, dtype=np.int32)
    return dataset.assign_coords(
        other_constant=list(CONSTANTS),
        region=("region", region_numbers, described("region of the experiment")),
    ).assign_attrs(constants_name=constants.name, tuned_to=constants.tuned_to or "nothing")


def _variables(
    prefix: str,
    sizes: dict[str, int],
    cells: Mapping[Any, tuple[Estimate, int]],
    constants: ConstantSet,
    whose: str,
    *,
    detailed: bool = True,
    to_argon: bool = False,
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
    kinds = [
        ("vmr", "gas", _GASES, "volume mixing ratio"),
        ("ratio", "ratio_name", _RATIOS, "isotope or element ratio"),
    ]
    if to_argon:
        kinds.append(("to_argon", "gas", _TO_ARGON, "ratio to Ar"))
        variables["to_argon_sensitivity"] = (
            (*dims, "gas", "constant"),
            sensitivity[..., _TO_ARGON, :],
            described("derivative of the ratio to Ar by the constant"),
        )
    for name, dim, part, what in kinds:
        variables[name] = ((*dims, dim), value[..., part], described(f"{what} of {whose}"))
        for suffix, covariance, meaning in (
            ("random_error", random, "counting error"),
            ("systematic_error", systematic, "error of constants, dead time and backgrounds"),
            ("error", random + systematic, "random and systematic error"),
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
