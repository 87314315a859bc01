"""Detection limits. Values below them are marked and stay valid: leaving them out is a bias."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.noise import Floats, run_lengths
from ionmill.acsm.model.species import COLUMNS, CONCENTRATION_UNITS, DETECTION_SIGMAS
from ionmill.acsm.quantify.record import column, species_mask, store
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import note

FEWEST_BLANKS = 5


def limit_from_blanks(values: Floats, is_blank: NDArray[np.bool_], lengths: Floats) -> Floats:
    """Three standard deviations of filtered air, scaled to each run's length t by 1/√t."""
    blanks = is_blank & np.isfinite(values)
    if blanks.sum() < FEWEST_BLANKS:
        return np.full(len(values), np.nan)
    departures = values[blanks] - np.average(values[blanks], weights=lengths[blanks])
    variance_in_one_second = (departures**2 * lengths[blanks]).sum() / (blanks.sum() - 1)
    return DETECTION_SIGMAS * np.sqrt(variance_in_one_second / lengths)


def mark_below_detection(
    species: xr.Dataset, is_blank: NDArray[np.bool_], settings: AcsmSettings
) -> None:
    """Choose each `_detection_limit`, and add the mask `below_detection_limit`."""
    lengths = run_lengths(species["time"].values)
    origins: dict[str, list[str]] = {}
    below = {}
    for name in COLUMNS:
        values, limits = species[name].values, np.full(len(lengths), np.nan)
        customary = getattr(settings.limits.detection, name.removesuffix("_default"))
        offers = {
            f"{is_blank.sum()} runs of filtered air": limit_from_blanks(values, is_blank, lengths),
            "the random errors in clean air": column(species, f"{name}_detection_limit"),
            "acsm.limits.detection, not scaled": np.full(len(lengths), customary),
        }
        for origin, offered in offers.items():
            taken = np.isnan(limits) & np.isfinite(values) & (offered > 0)
            limits[taken] = offered[taken]
            if taken.any():
                origins.setdefault(origin, []).append(name)
        long_name = f"detection limit of {name}, for the length of the run"
        store(species, f"{name}_detection_limit", limits, long_name, CONCENTRATION_UNITS)
        below[name] = species[name] < limits
    long_name = "species that are below their detection limit"
    species["below_detection_limit"] = species_mask(species["time"], below, long_name)
    for origin, names in origins.items():
        note(species, "calibration", f"Detection limits of {', '.join(names)}: from {origin}")
    if settings.filter_periods and is_blank.sum() < FEWEST_BLANKS:
        text = f"hold {is_blank.sum()} usable run(s); detection limits need {FEWEST_BLANKS}"
        note(species, "warnings", f"acsm.filter_periods {text}")
