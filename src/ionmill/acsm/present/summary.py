"""The headline numbers of an ACSM run."""

import numpy as np
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import mean_and_spread
from ionmill.acsm.check.diagnose import sound_runs
from ionmill.acsm.present.tables import CALIBRATED, CAPTIONS, published
from ionmill.acsm.read.parts import mask_exported
from ionmill.common.summary import Headline, Summary
from ionmill.common.tables import with_error
from ionmill.flags import count_flags

_NOTABLE_SHARE = 0.02
_OTHER_INSTRUMENT = "The published value is that of the authors' instrument and site."


def summarise(
    species: xr.Dataset,
    diagnosis: xr.Dataset,
    calibration: xr.Dataset | None,
    switching: xr.Dataset | None,
    rejected: int,
) -> Summary:
    valid = species.isel(time=species["qc"].values == 0)
    flag_counts = count_flags(species["qc"])
    present = {"calibration": calibration, "switching": switching}
    warnings = [f"{rejected} file(s) could not be used; see acsm/rejected.csv"] if rejected else []
    if valid.sizes["time"] < species.sizes["time"] / 2:
        commonest = max(flag_counts, key=flag_counts.__getitem__)
        warnings.append(f"Most runs are flagged, chiefly for {commonest}; see acsm.limits")
    negative = sound_runs(species).sizes["time"] - valid.sizes["time"]
    if negative > _NOTABLE_SHARE * species.sizes["time"]:
        warnings.append(
            f"{negative} run(s) are flagged only for negative values. If that is noise, leaving "
            "them out raises the means: set acsm.limits.detection to suit the length of your runs"
        )
    return Summary(
        title="ACSM: aerosol species and chloride",
        reference=published()["reference"],
        headlines=[
            *_means(mask_exported(valid, ("Chl", "Chl_default"))),
            *_diagnosis(diagnosis),
            *(_calibration(calibration) if calibration else []),
        ],
        record_name="runs",
        records=species.sizes["time"],
        records_kept=valid.sizes["time"],
        flag_counts=flag_counts,
        tables={f"tables/{n}.csv": text for n, text in CAPTIONS.items() if present.get(n, True)},
        notes={"warnings": warnings},
    )


def _means(valid: xr.Dataset) -> list[Headline]:
    def mean(name: str) -> str:
        values = valid[name].to_series().dropna()
        if values.empty:
            return "no valid value"
        errors = valid.get(f"{name}_systematic_error")
        relative = (errors / abs(valid[name])).to_series().mean() if errors is not None else np.nan
        error = abs(values.mean()) * relative
        if error > 0:
            return f"{with_error(values.mean(), error)} µg m⁻³ (error of the calibration only)"
        return f"{values.mean():.3g} µg m⁻³"

    names = {"Org": "organics", "NO3": "nitrate", "SO4": "sulfate", "NH4": "ammonium"}
    if valid.attrs["chloride"] == "exported":
        names["Chl"] = "chloride, as exported (not corrected)"
    else:
        names |= {"Chl": "chloride, revised", "Chl_default": "chloride, default table"}
    return [Headline(name=f"Mean {label}", value=mean(name)) for name, label in names.items()]


def _diagnosis(diagnosis: xr.Dataset) -> list[Headline]:
    has_spectra = "negative_mz35_share" in diagnosis
    signal = "m/z 35" if has_spectra else "exported chloride"
    share = float(diagnosis["negative_mz35_share" if has_spectra else "negative_default_share"])
    negative = f"{signal} is negative in {share:.0%} of runs" if share >= 0 else "no valid run"
    if diagnosis.attrs["verdict"] == "affected":
        onset, last = (
            np.datetime_as_string(diagnosis[n].values, "D") for n in ("onset", "last_affected")
        )
        start = "the start" if diagnosis.attrs["affected_from_start"] == "yes" else onset
        verdict = f"yes: {negative}, mainly from {start} to {last}"
    elif diagnosis.attrs["verdict"] == "not_affected":
        verdict = f"not seen: {negative}, at no time beyond noise"
    else:
        verdict = (
            f"cannot tell {'from so few runs' if has_spectra else 'without spectra'}: {negative}"
        )
    headlines = [Headline(name="Negative-chloride problem", value=verdict)]
    if has_spectra and np.isfinite(whole := float(diagnosis["default_error"])):
        value, before = _too_low(whole), float(diagnosis["default_error_before_onset"])
        if "onset" in diagnosis and np.isfinite(before):
            value += f"; before the onset {_too_low(before)}"
        headlines.append(
            Headline(
                name="Error of the default table",
                value=value,
                published=f"{published()['default_error_percent']} % before the onset (Krakow)",
                remark=_OTHER_INSTRUMENT,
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
        headlines.append(Headline(name="Measured over predicted NH₄", value=", ".join(balance)))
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
                )
            )
    return headlines
