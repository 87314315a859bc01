"""The tables and the headlines of the evolved-gas runs."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.checks import checks_of
from ionmill.common.summary import Headline, Series, Summary
from ionmill.common.tables import with_error, with_failed_checks
from ionmill.flags import count_flags, flag_masks
from ionmill.sam.evolved.checks import release_names
from ionmill.sam.evolved.releases import ReleaseFlag
from ionmill.sam.evolved.run import gas_of, known

#: The flags of a release whose counts are wrong. The others only describe it.
FAULTS = ReleaseFlag.SATURATED | ReleaseFlag.INCOMPLETE
#: The runs that are drawn share so many headlines.
HEADLINES = 3
_COLUMNS = {
    **{name: name for name in ("experiment", "mz", "peak_c", "start_c", "end_c", "counts")},
    **{"counts_error": "error", "rebuilt": "rebuilt", "gas": "gas", "peak_c_error": "peak_c_error"},
    **{"counts_random_error": "random_error", "counts_systematic_error": "systematic_error"},
}
_LATER_COLUMNS = (
    *("micromoles", "micromoles_error", "start_s", "end_s", "closure", "closure_error"),
    *("uncalibrated_ratio", "uncalibrated_ratio_error"),
)


def release_table(releases: xr.Dataset) -> pd.DataFrame:
    """A row for each release at each m/z."""
    rows, masks = releases.to_dataframe(), flag_masks(releases.qc)
    rows["rebuilt"] = rows.qc & ReleaseFlag.REBUILT.value != 0
    table = rows[[*_COLUMNS, *(name for name in _LATER_COLUMNS if name in rows)]]
    table = table.rename(columns=_COLUMNS).assign(
        flags=[" ".join(name for name, bit in masks.items() if qc & bit) for qc in rows.qc],
        name=release_names(releases),
    )
    places = dict.fromkeys(("peak_c", "start_c", "end_c", "peak_c_error", "start_s", "end_s"), 1)
    table = with_failed_checks(table.round(places), checks_of(releases), "name")
    return table.drop(columns="name").reset_index(drop=True)


def run_table(thermograms: xr.Dataset, releases: xr.Dataset) -> pd.DataFrame:
    """A row for each run, so that a blank has one too."""
    names = ["file", "dead_time", "fitted_to", "form", "alpha", "beta", "reduced_chi_square"]
    table = thermograms[names].to_dataframe().reset_index()
    counts = pd.Series(releases.experiment.values).value_counts()
    table.insert(1, "releases", table.experiment.map(counts).fillna(0).astype(int))
    table.insert(2, "highest_c", thermograms.temperature.max("scan").values.round())
    return table


def shown_masses(run: xr.Dataset) -> list[int]:
    """Of one run's thermograms: each gas at its parent ion, and the m/z that the user named."""
    read = set(run.mz.values[run.rate.notnull().any("scan").values].tolist())
    shown = read & {*known("gases"), *run.mz.values[run.requested.values == 1].tolist()}
    for parent, ions in known("weak_ions").items():
        if parent not in read:
            shown |= read & set(ions["mz"][:1])
    return sorted(shown)


def drawn_runs(thermograms: xr.Dataset) -> list[str]:
    return list(thermograms.experiment.values[thermograms.drawn.values == 1].tolist())


def summarise_evolved_gas(thermograms: xr.Dataset, releases: xr.Dataset) -> Summary:
    runs = drawn_runs(thermograms)
    counts = count_flags(releases.qc)
    faults = [str(flag.name).lower() for flag in FAULTS]
    each = max(HEADLINES // len(runs), 1)
    return Summary(
        title="Curiosity SAM",
        reference="evolved gas analysis, as docs/sam-evolved-gas.md describes it",
        headlines=[line for run in runs for line in _headlines(releases, run, each)],
        checks=checks_of(releases),
        key_figure="thermograms",
        series=[_series(thermograms.sel(experiment=run)) for run in runs],
        record_name="releases",
        records=releases.sizes["release"],
        records_kept=int(np.sum(releases.qc.values & FAULTS.value == 0)),
        flag_counts={f"release_{name}": counts[name] for name in faults},
        tables={
            "evolved_gas.csv": "Each release of gas, at each m/z",
            "evolved_gas_runs.csv": "Each evolved-gas run, and its dead time",
        },
    )


def _series(run: xr.Dataset) -> Series:
    name = str(run.experiment.item())
    rebuilt = ", ".join(map(str, run.mz.values[run.rebuilt.any("scan").values]))
    remark = f"; the top of m/z {rebuilt} is rebuilt from weak ions" if rebuilt else ""
    return Series(
        title=f"Thermograms of {name}{remark}",
        product="thermograms.nc",
        x="temperature",
        y={"m/z": "rate"},
        select={"experiment": name, "mz": shown_masses(run)},
    )


def _headlines(releases: xr.Dataset, run: str, count: int) -> list[Headline]:
    """The largest release of each of a run's most abundant gases."""
    rows = releases.to_dataframe().assign(label=release_names(releases))
    rows = rows[rows.experiment == run].sort_values("counts", ascending=False)
    if rows.empty:
        return [
            Headline(name=run, value="no release", remark="Nothing rises above the background.")
        ]
    # CO+ from CO2 is no release of CO.
    is_own = rows.qc & ReleaseFlag.POSSIBLE_FRAGMENT.value == 0
    headlines = []
    for row in (
        (rows[is_own] if is_own.any() else rows)
        .drop_duplicates("gas")
        .head(count)
        .to_dict("records")
    ):
        remark = f"The largest release at this m/z. evolved_gas.csv has {len(rows)} for this run."
        if row["qc"] & ReleaseFlag.REBUILT:
            remark += " Its top has folded over, and is rebuilt from the weak ions."
        value = f"{with_error(row['counts'], row['counts_error'])} counts"
        if np.isfinite(row.get("micromoles", np.nan)):
            value = f"{with_error(row['micromoles'], row['micromoles_error'])} µmol"
        headlines.append(
            Headline(
                name=f"{run}, {mass_label(row['mz'])}",
                value=f"{value}, peak at {row['peak_c']:.0f} °C",
                remark=remark,
                rests_on=[row["label"]],
            )
        )
    return headlines


def mass_label(mz: int) -> str:
    return f"{gas_of(mz)} (m/z {mz})" if gas_of(mz) else f"m/z {mz}"
