"""The instrument model as a dataset, and back."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.provenance import described
from ionmill.dfms.calibrate.parameters import PARAMETERS
from ionmill.dfms.model import instrument as model
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.instrument import SHAPE_NAMES, Instrument, Mass, Peak, Readout
from ionmill.dfms.model.ions import mass_groups
from ionmill.dfms.model.satellites import TAIL_OFFSETS, Satellite

Variables = dict[str, tuple[Any, ...]]

_SHAPE_LONG_NAMES = (
    "zoom factor",
    "width w of the narrow Gaussian exp(-(x/w)^2), in pixels",
    "width w of the wide Gaussian, in pixels",
    "share of a peak's area in the wide Gaussian",
)
# What is stored as it is. By variable: the field of Instrument, Mass or Peak, and its long name.
_OF_INSTRUMENT = {
    "p0_scatter": ("p0_scatter", "scatter of p0 between spectra"),
    "p0_row_scatter": ("row_scatter", "each row's own scatter of p0"),
    **{p.name: (p.name, p.long_name) for p in PARAMETERS if p.long_name and not p.masses},
}
_OF_MASS = {
    "usual_ions": ("ions", "mean number of ions in a spectrum and row"),
    "usual_ions_variance": ("ions_variance", "variance of that number"),
    **{p.name: (p.name, p.long_name) for p in PARAMETERS if p.long_name and p.masses},
}
_OF_PEAK = {
    "fitted_mz": ("mz", "mass over charge at which a peak is fitted, in u/e"),
    "fitted_share": ("share", "usual share of a spectrum's ions"),
    "fitted_share_variance": ("share_variance", "variance of that share"),
}
_OF_SATELLITE = {
    "satellite_share": ("share", "share of the ions in a satellite peak"),
    "satellite_distance": ("distance", "its distance from the main peak, in pixels"),
    "satellite_shift": ("shift", "shift of the main peak that comes with it, in pixels"),
    "satellite_log_width": (
        "log_width",
        "logarithm of the factor on the widths that comes with it",
    ),
}


def instrument_dataset(instrument: Instrument, level: int) -> xr.Dataset:
    masses, by_row = list(instrument.masses.values()), np.ones(len(ROWS))
    peaks = [peak for mass in masses for peak in mass.peaks]
    signals = np.array([peak.signal for peak in peaks], dtype=object)
    commanded = [mass.mass for mass in masses for _ in mass.peaks]
    p0, (slope, curvature) = instrument.p0 + instrument.p0_shift, instrument.p0_by_temperature
    segment = np.outer(instrument.segment, by_row).astype(np.int32)
    offsets = [mass.p0_offset * by_row for mass in masses]
    widths = [instrument.width_factor(mass) * by_row for mass in masses]
    beam = np.sqrt(2 * instrument.beam_variance) * by_row
    reference = described("magnet temperature at which the values hold", "degC")
    unit = "ADC counts" if level == 2 else "units of a spectrum's noise"
    pattern = described(f"what the offset has beside its cubic, in {unit}")
    faults: dict[str, Any] = described("pixels that are left out of the fits", None)
    faults |= {"flag_values": np.arange(3, dtype=np.int8), "flag_meanings": "good hot dead"}
    variables: Variables = {
        "reference_temperature": ((), instrument.reference_temperature, reference),
        "p0": (("epoch", "row"), p0, described("pixel of the commanded mass")),
        "p0_error": (("epoch", "row"), instrument.p0_error, described("error of p0")),
        "segment": (("epoch", "row"), segment, described("steps of p0 so far")),
        "p0_slope": ("row", slope, described("term of p0 in temperature", "K-1")),
        "p0_curvature": ("row", curvature, described("term of p0 in temperature squared", "K-2")),
        "p0_offset": (("commanded_mass", "row"), offsets, described("term of p0 by mass")),
        "width_factor": (("commanded_mass", "row"), widths, described("factor of both widths")),
        "beam_width": ("row", beam, described("width w of the ion beam, in pixels")),
        "beam_tail": ("tail_offset", instrument.tail, described("share of the ions in the tail")),
        "offset_pattern": (("pixel", "row"), instrument.readout.pattern.T, pattern),
        "bad_pixel": (("pixel", "row"), instrument.readout.faults.T, faults),
        "fitted_mass": ("fitted_peak", commanded, described("commanded mass of a fitted peak")),
        "fitted_ion": ("fitted_peak", signals, described("the ion that it is, if reported", None)),
    }
    for index, name in enumerate(SHAPE_NAMES):
        change = described(f"relative change of {name} with temperature", "K-1")
        variables[name] = "row", instrument.shape[index], described(_SHAPE_LONG_NAMES[index])
        variables[f"{name}_slope"] = "row", instrument.log_shape_slope[index] * by_row, change
    for name, (field, long_name) in _OF_INSTRUMENT.items():
        variables[name] = (), getattr(instrument, field), described(long_name)
    for name, (field, text) in _OF_MASS.items():
        variables[name] = "commanded_mass", [getattr(m, field) for m in masses], described(text)
    for name, (field, text) in _OF_PEAK.items():
        variables[name] = "fitted_peak", [getattr(p, field) for p in peaks], described(text)
    mass_over_charge = described("commanded mass over charge, in u/e")
    start = described("time from which an epoch's p0 holds", None)
    coordinates = {
        "row": ("row", ROWS, described("LEDA row", None)),
        "pixel": ("pixel", np.arange(1, PIXELS + 1), described("LEDA pixel")),
        "tail_offset": ("tail_offset", TAIL_OFFSETS, described("pixels from a peak")),
        "commanded_mass": ("commanded_mass", list(instrument.masses), mass_over_charge),
        "epoch_start": ("epoch", instrument.epoch_start, start),
    }
    return xr.Dataset(variables | _satellite_variables(instrument), coordinates)


def _satellite_variables(instrument: Instrument) -> Variables:
    satellites = instrument.satellites
    columns = {
        name: ([getattr(each, field) for each in satellites], described(text))
        for name, (field, text) in _OF_SATELLITE.items()
    }
    columns |= {
        "satellite_mass": ([s.mass or 0.0 for s in satellites], described("its m/z; 0 for all")),
        "satellite_start": ([s.start for s in satellites], described("when it starts", None)),
        "satellite_end": ([s.end for s in satellites], described("when it ends", None)),
    }
    return {name: ("satellite", *column) for name, column in columns.items() if satellites}


def instrument_of(calibration: xr.Dataset, listed_ions: list[str]) -> Instrument:
    """What an earlier release did not store has its default; without peaks, the listed ones."""
    values = {str(name): variable.values for name, variable in calibration.variables.items()}

    def fields(table: dict[str, tuple[str, str]], at: Any) -> dict[str, Any]:
        return {key: float(values[name][at]) for name, (key, _) in table.items() if name in values}

    listed, masses = {g.mass: Mass.listed(g).peaks for g in mass_groups(listed_ions)}, {}
    for index, mz in enumerate(values["commanded_mass"].tolist()):
        peaks = listed.get(mz, ())
        if "fitted_mass" in values:
            own, names = np.flatnonzero(values["fitted_mass"] == mz), values["fitted_ion"]
            peaks = tuple(Peak(signal=str(names[at]), **fields(_OF_PEAK, at)) for at in own)
        offset, width = values["p0_offset"][index], np.log(values["width_factor"][index])
        masses[mz] = Mass(mz, peaks, p0_offset=offset, log_width=width, **fields(_OF_MASS, index))
    satellites = tuple(
        Satellite(
            start=values["satellite_start"][at],
            end=values["satellite_end"][at],
            mass=float(mz) or None,
            **fields(_OF_SATELLITE, at),
        )
        for at, mz in enumerate(values.get("satellite_mass", []))
    )
    instrument = Instrument(
        satellites=satellites,
        masses=masses,
        reference_temperature=float(values["reference_temperature"]),
        epoch_start=values["epoch_start"].astype("datetime64[us]"),
        segment=values["segment"][:, 0],
        p0=values["p0"],
        p0_error=values["p0_error"],
        p0_by_temperature=np.array([values["p0_slope"], values["p0_curvature"]]),
        initial_shape=np.array([values[name] for name in SHAPE_NAMES]),
        log_shape_slope=np.array([values[f"{name}_slope"] for name in SHAPE_NAMES]),
        beam_width=float(values["beam_width"].mean()),
        **fields(_OF_INSTRUMENT, ()),
    )
    if "beam_tail" not in values:
        return instrument
    # The stored tail is a sum of the basis functions. Rounding restores those that are 0.
    basis = np.vstack([model.TAIL_BELOW, model.TAIL_ABOVE, model.TAIL_BUMPS])
    weights = np.linalg.lstsq(basis.T, values["beam_tail"])[0].round(12)
    below, above, bumps = np.split(weights, len(model.TAIL_BELOW) * np.array([1, 2]))
    with_tail = replace(instrument, tail_below=below, tail_above=above, tail_bumps=bumps)
    return replace(with_tail, detector=Readout(values["offset_pattern"].T, values["bad_pixel"].T))
