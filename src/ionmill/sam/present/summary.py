"""The headline numbers of a run."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from ionmill.common.checks import checks_of
from ionmill.common.summary import Headline, Series, Summary
from ionmill.common.tables import as_printed, with_error
from ionmill.flags import count_flags
from ionmill.sam.constants import published
from ionmill.sam.flag import Level2Flag, is_sound
from ionmill.sam.model.names import GASES, GASES_OF_RATIO, LABELS
from ionmill.sam.model.season import mars_year
from ionmill.sam.present.evidence_tables import closure_table
from ionmill.sam.present.paper_tables import sols_of_mean
from ionmill.sam.present.tables import is_tuned_to_level2
from ionmill.sam.retrieve.choice import CHECK_NAME

INTERPRETATION_HEADLINE = "Reading of m/z 22"
#: A gas drifts over the mission if chance gives such a slope less often than this. It takes so
#: many Mars years to tell a drift from the seasons.
DRIFT_PROBABILITY, FEWEST_YEARS = 0.002, 3


def summarise(level2: xr.Dataset, scans: xr.Dataset, results: xr.Dataset) -> Summary:
    records = {"scans": scans, "level 2 values": level2}
    masks = {name: product.qc for name, product in records.items() if "qc" in product}
    if "qc" in level2:
        # A file's name removes none of its values.
        masks["level 2 values"] = level2.qc.copy(
            data=level2.qc & ~Level2Flag.NOT_DIRECT_ATMOSPHERE.value
        )
    tables = {}
    if "vmr" in results:
        tables["experiments.csv"] = "Each experiment, with its regions pooled"
        tables["evidence.csv"] = "The evidence on the two interpretations of the m/z 22 correction"
        if any(check.name == CHECK_NAME and check.status != "pass" for check in checks_of(results)):
            tables["readings.csv"] = "Each experiment under both interpretations"
        if len(closure_table(level2, results)):
            tables["closure.csv"] = "Our results compared with level 2"
    if "qc" in scans:
        tables["detector.csv"] = "The detector's ceiling and dead time, by experiment"
        tables["intervals.csv"] = "Background and sample intervals (s from the first reading)"
    warnings = []
    if "vmr" in level2 and level2.revised_n2_constant.any():
        warnings.append(
            f"level 2 N₂ from sol {published('first_sol_of_revised_n2')} on rests on a constant "
            "revised in 2017, and is higher than the constants of 2015 give"
        )
    for gas in GASES if "vmr" in level2 else ():
        if drift := _drift(_comparable(level2, gas)):
            warnings.append(f"level 2 {LABELS[gas]} {drift}; see figures/mission")
    return Summary(
        title="Curiosity SAM",
        reference="Franz et al. 2015, Planetary and Space Science",
        headlines=_our_headlines(results) if "vmr" in results else _archive_headlines(level2),
        checks=checks_of(results),
        key_figure="seasons",
        series=[
            Series(
                title="Mixing ratios of single scans, in the order of the mission",
                product="scans.nc",
                x="mission_time",
                y={"": "vmr"},
                logarithmic=True,
            )
        ]
        * ("vmr" in results),
        record_name=" and ".join(masks),
        records=sum(qc.size for qc in masks.values()),
        records_kept=sum(int((qc == 0).sum()) for qc in masks.values()),
        flag_counts={
            flag if name == "scans" else f"level2_{flag}": count
            for name, qc in masks.items()
            for flag, count in count_flags(qc).items()
        },
        tables=tables or {"mixing_ratios.csv": "The archive's mixing ratios"},
        notes={"warnings": warnings},
    )


def combined(first: Summary, evolved_gas: Summary | None = None) -> Summary:
    """The summary of the atmosphere, followed by that of the evolved-gas runs."""
    if evolved_gas is None:
        return first
    # A check that touches all of the atmosphere says nothing of a heated sample.
    everything = (*GASES, *(headline.name for headline in first.headlines))
    checks = [replace(check, touches=check.touches or everything) for check in first.checks]
    return first.model_copy(
        update={
            "headlines": first.headlines + evolved_gas.headlines,
            "checks": checks + evolved_gas.checks,
            "series": first.series + evolved_gas.series,
            "record_name": f"{first.record_name.replace(' and ', ', ')} and releases",
            "records": first.records + evolved_gas.records,
            "records_kept": first.records_kept + evolved_gas.records_kept,
            "flag_counts": first.flag_counts | evolved_gas.flag_counts,
            "tables": first.tables | evolved_gas.tables,
        }
    )


def _our_headlines(results: xr.Dataset) -> list[Headline]:
    has_areas = results.mean_scans.sel(scan_mode="fractional") > 0
    mean = results.sel(scan_mode="fractional" if has_areas else "unit")
    origin = f"Mean of {sols_of_mean(results)}, {mean.scan_mode.item()} scans."
    if (results.dead_time[results.in_mean == 1] == "uncorrected").any():
        origin += " Not all of it is corrected for dead time."
    if is_tuned_to_level2(results):
        origin += " The constants were fitted to level 2, so agreement is not a test."
    headlines = []
    for name in (*GASES, "40Ar/14N"):
        variable, at = ("vmr", {"gas": name}) if name in GASES else ("ratio", {"ratio_name": name})
        value, error, random = (
            float(mean[f"mean_{variable}{suffix}"].sel(at))
            for suffix in ("", "_error", "_random_error")
        )
        headlines.append(
            Headline(
                name=LABELS[name],
                value=with_error(value, error),
                published=as_printed(*published("franz2015")[name]),
                remark=f"{origin} Counting error alone: {random:.2g}. Published: sols 45, 77."
                + _under_both_interpretations(mean, name),
                rests_on=list(GASES_OF_RATIO.get(name, [name])),
            )
        )
    if "reading" in results.attrs:
        reason = results.attrs["reading_reason"]
        remark = f"{reason[0].upper()}{reason[1:]}."
        headlines.append(
            Headline(name=INTERPRETATION_HEADLINE, value=results.attrs["reading"], remark=remark)
        )
    return headlines


def _under_both_interpretations(results: xr.Dataset, gas: str) -> str:
    """A gas under both interpretations, where the data do not decide between them."""
    is_open = any(c.name == CHECK_NAME and c.status != "pass" for c in checks_of(results))
    if not is_open or gas not in GASES:
        return ""
    both = results.reading_vmr.sel(gas=gas).isel(experiment=results.in_mean.values == 1)
    means = both.mean("experiment").dropna("reading")
    return "".join(
        f" By the {one.reading.item()} interpretation: {one.item():.4g}." for one in means
    )


def _comparable(level2: xr.Dataset, gas: str) -> xr.Dataset:
    """A gas's sound entries. For N2, those with the constant of 2017 if there are any."""
    entries = level2.sel(gas=gas)
    kept = is_sound(entries).values
    if gas == "N2" and (revised := kept & (entries.revised_n2_constant == 1).values).any():
        kept = revised
    return entries.isel(entry=kept)


def _drift(entries: xr.Dataset) -> str:
    """How a gas changes over the mission, by a t-test of its slope; nothing if it is steady."""
    by_sol = pd.Series(entries.vmr.values).groupby(entries.sol.values).mean()
    by_year = by_sol.groupby(mars_year(by_sol.index)).median()
    if len(by_year) < FEWEST_YEARS or by_sol.nunique() == 1:
        return ""
    correlation, freedom = np.corrcoef(by_sol.index, by_sol)[0, 1], len(by_sol) - 2
    t = correlation * np.sqrt(freedom / max(1 - correlation**2, 1e-12))
    if 2 * stdtr(freedom, -abs(t)) > DRIFT_PROBABILITY:
        return ""
    years = [by_year.index[0], abs(by_year - by_year.iloc[0]).idxmax(), by_year.index[-1]]
    first, furthest, last = (f"{by_year[year]:.3g} in Mars year {year}" for year in years)
    return f"drifts from {first} to {furthest}" + f", and is {last}" * (last != furthest)


def _archive_headlines(level2: xr.Dataset) -> list[Headline]:
    headlines = []
    for gas in GASES if "vmr" in level2 else ():
        entries = _comparable(level2, gas)
        if not len(values := entries.vmr.values):
            continue
        value = f"{np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"
        remark = f"Median and range of {len(values)} sound level 2 values"
        if gas == "N2" and entries.revised_n2_constant.any():
            remark += " with the constant of 2017"
        remark += "; not reprocessed. Published: annual mean of Trainer et al. 2019."
        if drift := _drift(entries):
            value += f"; {drift}"
            remark += (
                " With this drift, the mission's median is not comparable with an annual mean."
            )
        headlines.append(
            Headline(
                name=f"{LABELS[gas]}, archive median",
                value=value,
                published=as_printed(*published("trainer2019")[gas]),
                remark=remark,
            )
        )
    return headlines
