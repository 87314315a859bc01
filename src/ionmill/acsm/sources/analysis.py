"""What is to be apportioned: a matrix with its errors and labels, and the factors to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.read.names.spelling import squashed
from ionmill.acsm.read.report import listed
from ionmill.acsm.settings.sources import SourcesSettings
from ionmill.acsm.sources.anchors import as_mz, mz_text, on_columns
from ionmill.acsm.sources.solver import Bounds, Problem
from ionmill.errors import ConfigError, IonmillError

SEASONS = ("DJF", "MAM", "JJA", "SON")
# Other columns of the tables that have one for each factor.
_RESERVED = ("mz", "time", "origin", "failed_checks")
# An anchor that covers less of the signal leaves much of its profile free.
_LEAST_COVERED = 0.8


@dataclass(frozen=True)
class Measurements:
    """A matrix by run and m/z, with NaN where a value is missing."""

    values: pd.DataFrame
    #: 1σ, not down-weighted.
    errors: Floats
    #: By m/z, the factor on the errors with which the matrix is fitted.
    downweighting: Floats
    #: The middle of each run by the station's clock. None if the runs are only numbered.
    local_time: pd.DatetimeIndex | None
    #: Other quantities, with a row for each run.
    tracers: pd.DataFrame
    units: str


@dataclass(frozen=True)
class Analysis:
    """The anchored factors come first. Empty runs and columns are left out."""

    problem: Problem
    settings: SourcesSettings
    names: list[str]
    #: Factor × m/z; NaN where a profile is free.
    references: Floats
    #: By factor.
    a: Floats
    time: pd.Index
    mz: pd.Index
    downweighting: Floats
    local_time: pd.DatetimeIndex | None
    tracers: pd.DataFrame
    units: str
    warnings: list[str]

    @property
    def anchored(self) -> int:
        return int(np.isfinite(self.references).any(axis=1).sum())

    @property
    def bounds(self) -> Bounds:
        return Bounds.around(self.references, self.a)

    @property
    def periods(self) -> np.ndarray:
        """Period × run: all runs, and then those of each of the `SEASONS`."""
        season = -1 if self.local_time is None else self.local_time.month.to_numpy() % 12 // 3
        of_seasons = np.arange(len(SEASONS))[:, None] == np.broadcast_to(season, len(self.time))
        return np.vstack([np.ones(len(self.time), bool), of_seasons])

    def column(self, mz: float) -> int | None:
        found = np.flatnonzero(as_mz(self.mz) == round(mz, 4))
        return int(found[0]) if len(found) else None

    def of_runs(self, runs: slice) -> "Analysis":
        return replace(
            self,
            problem=self.problem.of_runs(runs),
            time=self.time[runs],
            local_time=None if self.local_time is None else self.local_time[runs],
            tracers=self.tracers.iloc[runs],
        )


def prepare(
    data: Measurements, anchors: pd.DataFrame | None, settings: SourcesSettings
) -> Analysis:
    """Refuse what cannot be fitted, with its cause."""
    values, factors = data.values.to_numpy(float), settings.factors
    known = _known_cells(data)
    columns = known.any(axis=0)
    # A run with fewer values than factors does not determine them.
    rows = known.sum(axis=1) >= min(factors, max(columns.sum(), 1))
    kept = np.ix_(rows, columns)
    inverse_errors = 1 / (np.where(known, data.errors, np.inf) * data.downweighting)
    limit = settings.outlier_limit if settings.robust else np.inf
    problem = Problem(
        np.where(known, values, 0)[kept], inverse_errors[kept], limit, settings.max_iterations
    )
    _check_size(problem, factors)
    mz = data.values.columns[columns]
    anchors = pd.DataFrame() if anchors is None else anchors
    names = _names([str(name) for name in anchors], settings)
    references = np.full((factors, len(mz)), np.nan)
    references[: anchors.shape[1]] = on_columns(anchors, as_mz(mz))

    signal = problem.values.clip(min=0).sum(axis=0)
    covered = np.isfinite(references) @ signal / signal.sum()
    warnings = [
        f"the anchor {name} covers only {share:.0%} of the signal, and is free at the other m/z"
        for name, share in zip(names[: anchors.shape[1]], covered, strict=False)
        if share < _LEAST_COVERED
    ]
    if not (rows.all() and columns.all()):
        text = f"{(~rows).sum()} run(s) and {(~columns).sum()} m/z have too few values to be fitted"
        warnings.append(text)
    return Analysis(
        problem=problem,
        settings=settings,
        names=names,
        references=references,
        a=_a_values(names, anchors.shape[1], settings),
        time=data.values.index[rows],
        mz=mz,
        downweighting=data.downweighting[columns],
        local_time=None if data.local_time is None else data.local_time[rows],
        tracers=data.tracers[rows],
        units=data.units,
        warnings=warnings,
    )


def find_name(wanted: str, names: Sequence[str], key: str, kind: str) -> int:
    """The place of a name that a setting gives, in any letter case and punctuation."""
    for spell in (str, str.casefold, squashed):
        spelled = [spell(name) for name in names]
        if spelled.count(spell(wanted)) == 1:
            return spelled.index(spell(wanted))
    known = listed(list(names)) or "none"
    raise ConfigError(f"sources.{key} names {wanted!r}, which is not among the {kind}: {known}")


def _known_cells(data: Measurements) -> np.ndarray:
    values, errors = data.values.to_numpy(float), data.errors
    if not as_mz(data.values.columns).is_unique:
        raise IonmillError("The matrix has two columns for one m/z")
    # Exports pad the m/z that they do not use with zeros, in both matrices.
    is_padding = (np.nan_to_num(values) == 0).all(axis=0) & (np.nan_to_num(errors) == 0).all(axis=0)
    known = ~np.isnan(values) & ~np.isnan(errors) & ~is_padding
    for faulty, fault in (
        (known & (errors <= 0), "have an error of zero or less, by which PMF cannot divide"),
        (known & np.isinf(values), "are infinite"),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            where = f"run {data.values.index[row]} at m/z {mz_text(data.values.columns[column])}"
            raise IonmillError(
                f"{faulty.sum():,} cell(s) {fault}; the first is in {where}. Mend them, or set "
                "them to NaN to leave them out"
            )
    return known & np.isfinite(errors)


def _check_size(problem: Problem, factors: int) -> None:
    runs, columns = problem.values.shape
    if runs and not (problem.values > 0).any():
        raise IonmillError("The matrix has no positive value, so there is nothing to apportion")
    if problem.expected_q(factors) <= 0:
        most = sum(problem.expected_q(fewer) > 0 for fewer in range(1, factors))
        raise ConfigError(
            f"{factors} factors are more than the data carry: with {runs} usable runs × {columns} "
            f"m/z they have as many unknowns as there are values. Set sources.factors to at most "
            f"{most}, or give more data"
        )


def _names(anchored: list[str], settings: SourcesSettings) -> list[str]:
    if settings.references and not anchored:
        raise ConfigError("sources.references needs sources.anchors")
    if (free := settings.factors - len(anchored)) < 0:
        raise ConfigError(
            f"There are {len(anchored)} anchors for {settings.factors} factors: "
            f"{listed(anchored)}. Raise sources.factors, or choose with sources.references"
        )
    if settings.names and len(settings.names) != free:
        raise ConfigError(f"sources.names has {len(settings.names)} for {free} free factor(s)")
    names = [*anchored, *(settings.names or (f"free_{place + 1}" for place in range(free)))]
    for name in names:
        if name in _RESERVED or names.count(name) > 1:
            raise ConfigError(f"A factor cannot be called {name!r}: that name is taken")
    return names


def _a_values(names: list[str], anchored: int, settings: SourcesSettings) -> Floats:
    if not isinstance(settings.a, dict):
        return np.full(len(names), settings.a)
    values = np.where(np.arange(len(names)) < anchored, np.nan, 0)
    for name, a in settings.a.items():
        values[find_name(name, names[:anchored], "a", "anchors")] = a
    if np.isnan(values).any():
        raise ConfigError(f"sources.a gives no value for {names[np.isnan(values).argmax()]}")
    return values
