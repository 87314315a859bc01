"""The headline numbers of an ACSM run."""

import numpy as np
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import mean_and_spread
from ionmill.acsm.flag.validity import NEGATIVE, is_valid, mask_exported, qc_name, valid_runs
from ionmill.acsm.model.ebas_flags import is_invalid_each
from ionmill.acsm.model.species import SPECIES, TRACERS
from ionmill.acsm.present.tables import CALIBRATED, CAPTIONS, published
from ionmill.acsm.quantify.organics import MATRIX_MISMATCH
from ionmill.acsm.quantify.record import column
from ionmill.common.summary import Headline, Series, Summary
from ionmill.common.tables import with_error
from ionmill.flags import count_flags

_NOTABLE_SHARE = 0.02
_CLEAR_SIGMAS = 10
_FLAGGED_APART = 0.05
_LONG_RECORD = np.timedelta64(90, "D")
_LOGBOOK = (
    "The logbook, in UTC: the runs that each entry covers, and those in which it removed a valid "
    "value or, with flag 100, restored one."
)
_OTHER_INSTRUMENT = "The published value is that of the authors' instrument and site."


def summarise(
    species: xr.Dataset,
    diagnosis: xr.Dataset,
    calibration: xr.Dataset | None,
    switching: xr.Dataset | None,
    rejected: int,
    runs: xr.Dataset | None = None,
) -> Summary:
    valid = valid_runs(species)
    present = {"calibration": calibration, "switching": switching}
    tables = {f"tables/{name}.csv": text for name, text in CAPTIONS.items() if present.get(name, 1)}
    if "logbook" in species.attrs:
        tables = {"logbook.csv": _LOGBOOK} | tables
    means = _means(mask_exported(valid, ("Chl", "Chl_default")))
    verdict, *findings = _diagnosis(diagnosis, has_chloride=_is_well_above_noise(valid, "Chl"))
    chloride = "Chl_default" if species.attrs["chloride"] == "none" else "Chl"
    first = [means.pop(name) for name in (chloride, "Org", "NO3", "SO4")]
    return Summary(
        title="ACSM: aerosol species and chloride",
        reference=published()["reference"],
        headlines=[
            verdict,
            *first,
            *means.values(),
            *findings,
            *_tracers(valid),
            *(_calibration(calibration) if calibration else []),
        ],
        key_figure="corrected_chloride"
        if species.attrs["chloride"] == "revised"
        else "time_series",
        series=_series(species),
        record_name="runs",
        records=species.sizes["time"],
        records_kept=valid.sizes["time"],
        flag_counts=count_flags(species["qc"]),
        tables={"files.csv": "How each file was interpreted."} | tables,
        notes={"warnings": [*_losses(rejected, runs), *_flag_warnings(species, valid)]},
    )


def with_station(
    summary: Summary, species: xr.Dataset, closure: xr.Dataset | None, level2: xr.Dataset | None
) -> Summary:
    """A station's long record opens with its year on one page, its closure and its submission."""
    first, tables = [], {"coverage.csv": "The per cent of each month that valid runs cover."}
    if closure is not None and "lacking" not in closure.attrs:
        fit = closure.sel(period="all")
        value = f"slope {with_error(float(fit['slope']), float(fit['slope_error']))}"
        remark = f"The {closure['acsm'].long_name} against {closure['independent'].long_name}."
        first.append(Headline(name="Mass closure", value=value, remark=remark, rests_on=["Org"]))
        tables["closure.csv"] = "Mass closure: orthogonal regression, for all pairs and by month."
    if level2 is not None:
        is_valid_hour = ~is_invalid_each(level2["Org_flag"].values)
        value = f"{is_valid_hour.sum():,} of {len(is_valid_hour):,} hours have valid organics"
        remark = "The files of levels 0a, 1 and 2 are in acsm/ebas."
        first.append(Headline(name="EBAS level 2", value=value, remark=remark, rests_on=["Org"]))
    is_long = np.ptp(species["time"].values) >= _LONG_RECORD
    changes = {
        "headlines": [*first, *summary.headlines],
        "key_figure": "station_year" if is_long else summary.key_figure,
        "tables": tables | summary.tables,
    }
    return summary.model_copy(update=changes)


def _losses(rejected: int, runs: xr.Dataset | None) -> list[str]:
    losses = [f"{rejected} file(s) could not be used; see acsm/rejected.csv"] if rejected else []
    counts = runs.attrs if runs is not None else {}
    for lost, read, what in (
        ("rows_lost", "rows_read", "rows could not be used"),
        ("cells_spoiled", "cells_read", "cells are corrupt, and count as missing"),
    ):
        if counts.get(lost):
            losses.append(f"{counts[lost]:,} of {counts[read]:,} {what}; see acsm/files.csv")
    return losses


def _flag_warnings(species: xr.Dataset, valid: xr.Dataset) -> list[str]:
    warnings, counts = [], count_flags(species["qc"])
    if valid.sizes["time"] < species.sizes["time"] / 2:
        commonest = max(counts, key=counts.__getitem__)
        advice = "" if commonest in ("station_invalid", "missing_value") else "; see acsm.limits"
        warnings.append(f"Most runs are flagged, chiefly for {commonest}{advice}")
    elif lost := [name for name in SPECIES if is_valid(species, name).mean() < 0.5]:
        warnings.append(f"Most values of {', '.join(lost)} are flagged; the other species are kept")
    only_negative = [is_valid(species, n, NEGATIVE) & ~is_valid(species, n) for n in SPECIES]
    negative = int(np.any(only_negative, axis=0).sum())
    if negative > _NOTABLE_SHARE * species.sizes["time"]:
        warnings.append(
            f"{negative} run(s) are flagged only for negative values. If that is noise, leaving "
            "them out raises the means: set acsm.limits.detection to suit the length of your runs"
        )
    return warnings


def _series(species: xr.Dataset) -> list[Series]:
    chloride = {"Revised": "Chl", "Default": "Chl_default"} if "mz35" in species else {"Chl": "Chl"}
    wanted = {
        "Species": {name: name for name in SPECIES[:4]},
        "Chloride": chloride,
        "Shares of the organics": {name: name for name in TRACERS},
    }
    # A plot has one mask for its lines, so species that are flagged apart get a plot each.
    if np.ptp([is_valid(species, name).mean() for name in SPECIES[:4]]) > _FLAGGED_APART:
        del wanted["Species"]
        wanted = {name: {name: name} for name in SPECIES[:4]} | wanted
    series = []
    for title, lines in wanted.items():
        lines = {k: name for k, name in lines.items() if np.isfinite(column(species, name)).any()}
        if lines:
            owners = {qc_name(species, name) for name in lines.values()}
            qc = owners.pop() if len(owners) == 1 else "qc"
            series.append(Series(title=title, product="species.nc", y=lines, qc=qc))
    return series


def _means(valid: xr.Dataset) -> dict[str, Headline]:
    labels = {"Org": "organics", "NO3": "nitrate", "SO4": "sulfate", "NH4": "ammonium"}
    if valid.attrs["chloride"] == "exported":
        labels["Chl"] = "chloride, as exported (not corrected)"
    else:
        labels |= {"Chl": "chloride, revised", "Chl_default": "chloride, default table"}
    headlines = {}
    for name, label in labels.items():
        value, remark = _mean(valid, name)
        headlines[name] = Headline(
            name=f"Mean {label}", value=value, remark=remark, rests_on=[name]
        )
    return headlines


def _mean(valid: xr.Dataset, name: str) -> tuple[str, str]:
    """The value, and a remark on its errors."""
    known = np.isfinite(valid[name].values)
    if not known.any():
        return "no valid value", ""
    values = valid[name].values[known]
    mean = values.mean()
    random = np.linalg.norm(column(valid, f"{name}_random_error")[known]) / len(values)
    calibration_errors = column(valid, f"{name}_systematic_error")[known]
    has_error = np.isfinite(calibration_errors) & (values != 0)
    remark = f"Of {len(values):,} run(s)."
    if np.isfinite(random):
        remark += f" Random error {random:.2g}."
    conditions = valid.attrs.get("standard_conditions", "not stated")
    if conditions != "not stated":
        remark += f" Volume of air: {conditions}."
    if not has_error.any():
        return f"{mean:.3g} µg m⁻³", f"{remark} The calibration's error is not known."
    systematic = abs(mean) * np.mean(calibration_errors[has_error] / np.abs(values[has_error]))
    return f"{with_error(mean, systematic)} µg m⁻³", f"{remark} The ± is the calibration's alone."


def _is_well_above_noise(valid: xr.Dataset, name: str) -> bool:
    """Whether the species' sum is fit to divide by."""
    noise = np.sqrt(np.nansum(column(valid, f"{name}_random_error") ** 2))
    return bool(np.nansum(valid[name].values) > _CLEAR_SIGMAS * noise)


def _tracers(valid: xr.Dataset) -> list[Headline]:
    """Weighted by the organics, so that runs near their noise do not count."""
    headlines = []
    ratio = valid.attrs.get("matrix_over_organics", 1)
    remark = "Mean, weighted by mass."
    if not 1 / MATRIX_MISMATCH < ratio < MATRIX_MISMATCH:
        remark += f" In doubt: the file's matrix sums to {ratio:.2g} times its organics."
    for name in TRACERS:
        shares, organics = column(valid, name), valid["Org"].values
        known = np.isfinite(shares) & (organics > 0)
        if known.any():
            value = f"{np.average(shares[known], weights=organics[known]):.3g}"
            headlines.append(Headline(name=name, value=value, remark=remark, rests_on=[name]))
    return headlines


def _verdict(diagnosis: xr.Dataset) -> Headline:
    has_spectra = "negative_mz35_share" in diagnosis
    signal = "m/z 35" if has_spectra else "Exported chloride"
    share = float(diagnosis["negative_mz35_share" if has_spectra else "negative_default_share"])
    remark = f"{signal} is negative in {share:.0%} of runs." if share >= 0 else "No run tells."
    sigmas = float(diagnosis.get("negative_sigmas", np.nan))
    if sigmas > 0:
        chance = float(diagnosis["chance_of_noise"])
        odds = "could well do" if chance > 0.2 else f"does with p < {max(chance, 1e-9):.1g}"
        remark += f" Its lowest stretch lies {sigmas:.1f}σ below zero, which noise {odds}."

    def day(name: str) -> str:
        return str(np.datetime_as_string(diagnosis.get(name, diagnosis["onset"]).values, "D"))

    if diagnosis.attrs["verdict"] == "affected":
        from_start = diagnosis.attrs["affected_from_start"] == "yes"
        value = f"yes, from {'the start' if from_start else day('onset')}"
        value += f" ({sigmas:.0f}σ)" if sigmas > 0 else ""
        if not from_start and day("onset_earliest") != day("onset_latest"):
            remark += f" It began between {day('onset_earliest')} and {day('onset_latest')}."
        remark += f" Last seen on {day('last_affected')}."
    elif diagnosis.attrs["verdict"] == "not_affected":
        value = "not seen"
    else:
        value = f"cannot tell {'from these runs' if has_spectra else 'without spectra'}"
    name = "Negative-chloride problem"
    return Headline(name=name, value=value, remark=remark)


def _diagnosis(diagnosis: xr.Dataset, *, has_chloride: bool) -> list[Headline]:
    has_spectra = "negative_mz35_share" in diagnosis
    headlines = [_verdict(diagnosis)]
    if has_spectra and has_chloride and np.isfinite(whole := float(diagnosis["default_error"])):
        value, before = _too_low(whole), float(diagnosis["default_error_before_onset"])
        if "onset" in diagnosis and np.isfinite(before):
            value += f"; before the onset {_too_low(before)}"
        headlines.append(
            Headline(
                name="Error of the default table",
                value=value,
                published=f"{published()['default_error_percent']} % before the onset (Krakow)",
                remark=_OTHER_INSTRUMENT,
                rests_on=["Chl", "Chl_default"],
            )
        )
    balance = []
    for table in ("default", "revised"):
        slope, error = (
            float(diagnosis.get(f"balance_slope_{table}{end}", np.nan)) for end in ("", "_error")
        )
        if np.isfinite(slope):
            chloride = table if has_spectra else "exported"
            balance.append(f"{with_error(slope, error)} with {chloride} chloride")
    if balance:
        name, value = "Measured over predicted NH₄", ", ".join(balance)
        headlines.append(Headline(name=name, value=value, rests_on=["NH4", "NO3", "SO4"]))
    return headlines


def _too_low(shortfall: float) -> str:
    return f"{abs(shortfall) * 100:.0f} % too {'low' if shortfall >= 0 else 'high'}"


def _calibration(calibration: xr.Dataset) -> list[Headline]:
    headlines = []
    for name in ("response_factor", "ionization_efficiency", "rie_Chl_revised"):
        if name in calibration and (found := mean_and_spread(calibration, name))[2]:
            paper = published()["calibration"].get(name)
            headlines.append(
                Headline(
                    name=CALIBRATED[name],
                    value=f"{with_error(*found[:2])} ({found[2]} calibration(s))",
                    published=f"{paper} (Krakow)" if paper else "",
                    remark=_OTHER_INSTRUMENT if paper else "",
                    rests_on=["Chl"] if name == "rie_Chl_revised" else ["NO3"],
                )
            )
    return headlines
