"""What the results lack: spectra that were lost, gains that are second best, a background."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.checks import Check, Status, grade
from ionmill.dfms.aggregate.ratios import Paired
from ionmill.dfms.flag.quality import Quality
from ionmill.dfms.model.ions import mass_name

# These say that a spectrum could not be measured, and not that it was not wanted.
_LOST = (
    Quality.FAILED_FIT
    | Quality.OFFSET_STEP
    | Quality.PEAKS_UNIDENTIFIED
    | Quality.SATURATED
    | Quality.NO_GAIN
    | Quality.DUST_DETECTED
    | Quality.LEDA_RATIO_RANGE
    | Quality.LEDA_IONS_DIFFER
)
_LOST_WARN, _LOST_FAIL = 0.3, 0.5
# H34S+ over 35Cl+ from which division is off by as much as the systematic error, on synthetic data.
_NEIGHBOUR_FAIL = 7.0


def spectra_kept(rates: xr.Dataset, paired: Paired) -> Check:
    """Flags that follow the signal choose what is averaged, and so can bias it."""
    name, qc = "spectra kept", rates.qc.transpose("spectrum", "row").values
    wanted = qc | _LOST == _LOST
    if not wanted.any():
        advice = "See the counts of the flags, and dfms.flags.start and end."
        return Check(name, "fail", "every spectrum is flagged", advice=advice)
    mass = rates.commanded_mass.values[np.nonzero(wanted)[0]]
    by_mass = pd.Series(qc[wanted] != 0).groupby(mass).mean()
    worst = by_mass.idxmax()
    status = grade(by_mass[worst], warn=_LOST_WARN, fail=_LOST_FAIL)
    measured = f"the flags of faults take up to {by_mass[worst]:.0%}, at m/z {worst:g}"
    advice = "The rest may not stand for the whole. See the flags' counts, and the figure `pooled`."
    offered = {key: len(paired.measured.of(each.signals[0])) for key, each in paired.ratios.items()}
    unpaired = {
        key: 1 - len(each.pairs) / offered[key]
        for key, each in paired.ratios.items()
        if offered[key] and all(len(paired.measured.of(signal)) for signal in each.signals)
    }
    if status == "pass" and max(unpaired.values(), default=0) > _LOST_FAIL:
        ratio = max(unpaired, key=unpaired.__getitem__)
        status, measured = "warn", f"{unpaired[ratio]:.0%} of the spectra of {ratio} find no pair"
        advice = "A pair needs one mode, and times within dfms.average.pairing_minutes."
    touches = tuple(mass_name(mass) for mass in by_mass.index[by_mass > _LOST_FAIL])
    return Check(name, status, measured, f"{_LOST_WARN:.0%}", advice * (status != "pass"), touches)


def gain_model(rates: xr.Dataset, ions: xr.Dataset) -> Check:
    """Only level 2 with the user's tables gives the pixel gain where the ion enters."""
    name, limit = "gain model", "level 2, with gain tables, in the forward model"
    source, correction = rates.attrs.get("gain_source"), rates.attrs.get("mcp_correction")
    if (rates.level.values == 3).any():
        source, correction = "level3", "division"
    if correction is None:
        return Check(name, "not_run", advice="These rates do not record it; fit the spectra again.")
    if correction == "none":
        advice = "Ratios may be 10 % off. Give dfms.pixel_gain, and leave dfms.fit.mcp_correction."
        return Check(name, "fail", "the MCP's wear is not corrected for", limit, advice)
    if correction == "division":
        return _division(name, limit, ions, is_level3=source == "level3")
    if source == "recovered":
        advice = (
            "These are the archive's smoothed gains, constant over dfms.gain_epoch_days and known "
            "only for the steps that have twins; the error of that is not in the budget. "
            "dfms.gain_steps and dfms.pixel_gain take the calibration's own tables."
        )
        return Check(name, "warn", "gains recovered from level 3 twins", limit, advice)
    return Check(name, "pass", limit, limit)


def background_covers(rates: xr.Dataset, paired: Paired) -> Check:
    name, measured = "background", paired.measured
    if not (rates.qc.values & Quality.BACKGROUND_PERIOD).any() or not len(measured):
        return Check(name, "not_run", advice="None is subtracted; dfms.background names a period.")
    lacking = pd.Series(~measured.has_background).groupby(measured.ion).mean()
    lacking.index = [measured.names[ion] for ion in lacking.index]
    status = grade(lacking.max(), warn=0.05, fail=0.5)
    advice = "A background holds for its own mass and mode only. Widen dfms.background."
    return Check(
        name,
        status,
        f"up to {lacking.max():.0%} of an ion's spectra have none ({lacking.idxmax()})",
        "5%",
        "" if status == "pass" else advice,
        tuple(lacking.index[lacking > 0.5]),
    )


def _division(name: str, limit: str, ions: xr.Dataset, *, is_level3: bool) -> Check:
    mean = ions.mean_rate.to_series()
    chlorine = mean.get("35Cl+", np.nan)
    neighbour = mean.get("H34S+", np.nan) / chlorine if chlorine > 0 else np.nan
    measured = f"{'level 3 is' if is_level3 else 'spectra are'} divided by the pixel gain"
    if np.isfinite(neighbour):
        measured += f"; H34S+ is {neighbour:.1f} times 35Cl+"
    advice = (
        "Division bends a strong peak into its neighbours, which the budget lacks: on synthetic "
        "data, ratios are 1 % off where H34S+ is 2.5 times 35Cl+, and up to 7 % at 10 times. "
    )
    if is_level3:
        advice += "Level 3 also hides saturation and the raw offset. Add level 2; see dfms.source."
    else:
        advice += "Set dfms.fit.mcp_correction to forward."
    status: Status = "fail" if neighbour > _NEIGHBOUR_FAIL else "warn"
    return Check(name, status, measured, limit, advice, (mass_name(35), mass_name(36)))
