"""Neutral densities against time, from the ion rates and the user's sensitivities."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described, inherit, mark_synthetic, note
from ionmill.dfms.aggregate.ions import commonest_mode
from ionmill.dfms.aggregate.measurements import measurements
from ionmill.dfms.densities.equations import rate_per_density
from ionmill.dfms.densities.solve import Signal, nearest_signals, signal_of, solve
from ionmill.dfms.densities.table import read_sensitivities
from ionmill.dfms.flag.by_mass import BLENDED, find_signal
from ionmill.dfms.settings import AverageSettings, DfmsSettings
from ionmill.errors import ConfigError
from ionmill.formats.text import says_synthetic

_TIMES_AT_ONCE = 1024
_BY_RECORD = {
    "parent_index": ("position of the parent among the parent labels, from 0", "1"),
    "density": ("number density of the neutral parent in the ion source", "cm-3"),
    "density_random_error": ("error from counting and the fits", "cm-3"),
    "density_systematic_error": ("error from the table, the gains and the calibration", "cm-3"),
    "density_error": ("total error: the random and systematic ones in quadrature", "cm-3"),
}
_BY_ION = {
    "unexplained": "share by which the ion's summed rate exceeds what the parents explain",
    "unexplained_error": "error of that share; 0 where the ion is needed to fix a parent",
}


def neutral_densities(rates: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """Each parent at each unflagged spectrum of its main ion (equation 2)."""
    if settings.sensitivities is None:
        raise ConfigError("densities need the table dfms.sensitivities")
    table = read_sensitivities(settings.sensitivities)
    modes = settings.sensitivity_modes or [commonest_mode(rates)]
    table["signal"] = _signal_names(table["ion"], rates.ion.values)
    signals = _signals(rates, table["signal"].dropna().unique(), modes, settings.average)
    table["signal"] = table["signal"].where(table["signal"].isin(signals))

    design, design_error = _design(table)
    relative = (table["sensitivity_error"] / table["sensitivity"]).groupby(table["parent"]).first()
    parents = table["parent"].unique().tolist()
    records, rests_on = [], []
    unexplained: dict[str, tuple[float, float]] = {}
    for index, parent in enumerate(parents):
        linked = _linked_to(parent, design)
        rests_on.append("; ".join(linked.index))
        if not linked.empty:
            errors = design_error.loc[linked.index, linked.columns]
            series, left = _parent(parent, linked, errors, signals, settings.average)
            series = _with_total_error(series, np.nan_to_num(relative[parent]))
            records.append(series.assign(parent_index=index))
            unexplained |= left

    densities = _dataset(records, parents, unexplained)
    densities["rests_on"] = ("parent_number", rests_on, described("ions behind the density", None))
    _describe(densities, table, modes)
    note(densities, "inputs", f"sensitivities from {settings.sensitivities}")
    return inherit(densities, [rates])


def density_table(densities: xr.Dataset) -> pd.DataFrame:
    """The columns of `densities.csv`, in cm⁻³."""
    columns = {
        "time": densities.time.values,
        "parent": densities.parent.values[densities.parent_index.values],
        "density": densities.density.values,
        "error": densities.density_error.values,
        "random_error": densities.density_random_error.values,
        "systematic_error": densities.density_systematic_error.values,
    }
    return pd.DataFrame(columns)


def ions_behind(densities: xr.Dataset) -> dict[str, list[str]]:
    """By parent: the signals on which its density rests."""
    pairs = zip(densities.parent.values, densities.rests_on.values, strict=True)
    return {str(parent): str(ions).split("; ") for parent, ions in pairs}


def _signal_names(ions: pd.Series, fitted: np.ndarray) -> pd.Series:
    """The signal that holds each ion. A sum of ions serves only if the table has them all."""
    signal_of_ion = {ion: find_signal(ion, fitted) for ion in ions.unique()}
    named = list(signal_of_ion.values())
    complete = {name for name in named if name and named.count(name) > name.count(BLENDED)}
    signals = ions.map(signal_of_ion)
    return signals.where(signals.isin(complete))


def _signals(
    rates: xr.Dataset, names: np.ndarray, modes: list[int], settings: AverageSettings
) -> dict[str, Signal]:
    signals = {}
    for name in names:
        measured = measurements(rates, [name], settings.pairing_minutes)
        if (used := np.isin(measured.mode, modes)).any():
            signals[name] = signal_of(measured, used)
    return signals


def _design(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rate of each signal for unit density of each parent, and its error from the fractions."""
    yields, sensitivities = table["yield"].fillna(1.0), table["sensitivity"]
    terms = table.assign(
        rate=rate_per_density(sensitivities, table["fraction"], yields),
        variance=rate_per_density(sensitivities, table["fraction_error"].fillna(0), yields) ** 2,
    )
    sums = terms.groupby(["signal", "parent"])[["rate", "variance"]].sum()
    return sums["rate"].unstack(fill_value=0.0), sums["variance"].unstack(fill_value=0.0) ** 0.5


def _linked_to(parent: str, design: pd.DataFrame) -> pd.DataFrame:
    """The part of the design that shared ions tie to a parent."""
    makes, parents = design.to_numpy() > 0, design.columns == parent
    ions = makes[:, parents].any(axis=1)
    for _ in design.columns:
        parents = makes[ions].any(axis=0)
        ions = makes[:, parents].any(axis=1)
    return design.loc[ions, parents]


def _parent(
    parent: str,
    design: pd.DataFrame,
    design_error: pd.DataFrame,
    signals: dict[str, Signal],
    settings: AverageSettings,
) -> tuple[pd.DataFrame, dict[str, tuple[float, float]]]:
    """Its series, and the unexplained share of each of its ions with the error."""
    times, column = signals[design[parent].idxmax()].time, design.columns.get_loc(parent)
    reach = np.timedelta64(round(settings.pairing_minutes * 60e6), "us")
    matrices = design.to_numpy(), design_error.to_numpy()
    pieces, sums = [], np.zeros((4, len(design)))
    for start in range(0, len(times), _TIMES_AT_ONCE):
        some = times[start : start + _TIMES_AT_ONCE]
        ions = nearest_signals([signals[name] for name in design.index], some, reach)
        found = solve(ions, *matrices, column, settings.step_gain_error)
        columns = {
            "time": some,
            "density": found.density,
            "density_random_error": found.random_error,
            "density_systematic_error": found.systematic_error,
        }
        pieces.append(pd.DataFrame(columns).dropna())
        by_ion = found.explained, found.residual, found.residual_variance, found.residual_systematic
        sums += np.sum(by_ion, axis=1)
    explained, residual, variance, systematic = sums
    error = np.sqrt(variance + systematic**2)
    scale = np.maximum(np.abs(explained), error)
    own = np.flatnonzero((design[parent] > 0) & (scale > 0))
    left = {design.index[i]: (residual[i] / scale[i], error[i] / scale[i]) for i in own}
    return pd.concat(pieces), left


def _with_total_error(series: pd.DataFrame, of_sensitivity: float) -> pd.DataFrame:
    """A parent's sensitivity scales its own density, and no other."""
    systematic = np.hypot(series["density_systematic_error"], of_sensitivity * series["density"])
    total = np.hypot(systematic, series["density_random_error"])
    return series.assign(density_systematic_error=systematic, density_error=total)


def _dataset(
    records: list[pd.DataFrame], parents: list[str], unexplained: dict[str, tuple[float, float]]
) -> xr.Dataset:
    table = pd.concat(records) if records else pd.DataFrame(columns=["time", *_BY_RECORD])
    types = dict.fromkeys(_BY_RECORD, float) | {"time": "datetime64[ns]", "parent_index": np.int16}
    table = table.astype(types)
    densities = xr.Dataset(
        {name: ("record", table[name], described(*text)) for name, text in _BY_RECORD.items()},
        coords={
            "time": ("record", table["time"]),
            "ion": np.array(list(unexplained), dtype=str),
        },
    )
    densities["parent"] = "parent_number", parents, described("parent, by `parent_index`", None)
    shares = np.reshape(list(unexplained.values()), (-1, 2)).T
    for (name, long_name), values in zip(_BY_ION.items(), shares, strict=True):
        densities[name] = ("ion", values, described(long_name))
    return densities


def _describe(densities: xr.Dataset, table: pd.DataFrame, modes: list[int]) -> None:
    in_modes = f"in mode {', '.join(map(str, modes))}"
    note(densities, "corrections_applied", f"ions shared among parents (equation 2), {in_modes}")
    if any(map(says_synthetic, table["origin"])):
        mark_synthetic(densities)
        note(densities, "warnings", "the sensitivities and fragment fractions are invented")
    has_density = densities.parent.values[np.unique(densities.parent_index.values)]
    lacking = {
        f"densities do without these ions, which are not found apart and unflagged {in_modes} (see "
        "dfms.survey and dfms.ions)": table["ion"][table["signal"].isna()],
        "the measured ions do not determine the density of": table["parent"][
            ~table["parent"].isin(has_density)
        ],
        "the densities' errors lack sensitivity_error for": table["parent"][
            table["sensitivity_error"].isna()
        ],
        "the densities' errors lack fraction_error for": table["parent"][
            table["fraction_error"].isna()
        ],
    }
    for text, names in lacking.items():
        if len(names):
            note(densities, "warnings", f"{text}: {', '.join(names.unique())}")
