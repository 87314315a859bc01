"""The table of the parameters that are fitted to the co-added spectra.

To add one, give `model.instrument` a field of its name, use it there, and add a row to PARAMETERS.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ionmill.dfms.model.arrays import Floats, Mask
from ionmill.dfms.model.detection import DETECTED
from ionmill.dfms.model.instrument import TAIL_ABOVE, TAIL_BELOW, TAIL_BUMPS, Instrument, Mass
from ionmill.dfms.signal.coadd import CoaddedModel

Derivative = Callable[[CoaddedModel], Floats]
# A satellite is the smaller peak, or about equal; and lies within the tail's reach, in pixels.
# The main peak moves by under half the distance of listed ions, or it would pass for another.
_SATELLITE_RANGES = {"share": (0.0, 0.6), "distance": (-14.0, 14.0), "shift": (-3.0, 3.0)}


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or an array, with a normal prior about 0."""

    #: The field of Instrument or, with `masses`, of Mass.
    name: str
    #: Of a co-added spectrum, by component and pixel.
    derivative: Derivative
    prior_sd: float | tuple[float, ...]
    #: How far the linearisation holds, and so the most that one iteration changes it.
    max_step: float | tuple[float, ...] = np.inf
    #: Which masses have a value of their own. By default all share one.
    masses: Callable[[Mass], bool] | None = None
    #: Standard deviations among which the data choose the prior (empirical Bayes). The first
    #: holds unless the evidence is clear, so a clean archive pays nothing for the parameter.
    candidate_sds: tuple[float, ...] = ()
    #: A further part of the peak: it stays 0 unless a significant share of the ions is in it.
    is_component: bool = False
    #: It stays 0 until `hypotheses` has given it a value.
    needs_start: bool = False
    #: The key of dfms.fit.learn that fixes it at 0.
    switch: str = ""
    #: Of the spectrum's regression on temperature, if it enters that.
    thermal_derivative: Derivative | None = None
    #: Stores a number under its name. Without one, `result.variables` has it in another form.
    long_name: str = ""

    def value(self, owner: Any) -> Floats:
        return np.ravel(getattr(owner, self.name))

    def stepped(self, owner: Any, step: Floats, error: Floats) -> Any:
        """The instrument or mass after a step, whose standard error is `error`."""
        value = getattr(owner, self.name)
        return replace(owner, **{self.name: value + step.reshape(np.shape(value))})


class PeakPositions(Parameter):
    """The positions of a mass's movable peaks, in pixels."""

    def value(self, owner: Mass) -> Floats:
        return np.array([peak.displacement for peak in owner.peaks])[_is_movable(owner)]

    def stepped(self, owner: Mass, step: Floats, error: Floats) -> Mass:
        peaks = list(owner.peaks)
        for index, pixels, sd in zip(np.flatnonzero(_is_movable(owner)), step, error, strict=True):
            mz = float(owner.mz_at(owner.offsets[index] + pixels))
            peaks[index] = replace(peaks[index], mz=mz, position_error=float(sd))
        return replace(owner, peaks=tuple(peaks))


class OfSatellites(Parameter):
    """A field of each satellite. The prior lies about the present value, and only damps a step."""

    def value(self, owner: Instrument) -> Floats:
        return np.zeros(len(owner.satellites))

    def stepped(self, owner: Instrument, step: Floats, error: Floats) -> Instrument:
        old = np.array([getattr(each, self.name) for each in owner.satellites])
        new: list[Any] = np.clip(old + step, *_SATELLITE_RANGES[self.name]).tolist()
        changed = (replace(s, **{self.name: v}) for s, v in zip(owner.satellites, new, strict=True))
        return replace(owner, satellites=tuple(changed))


class SatelliteWidths(Parameter):
    """The `log_width` of each satellite."""

    def value(self, owner: Instrument) -> Floats:
        return np.array([each.log_width for each in owner.satellites])

    def stepped(self, owner: Instrument, step: Floats, error: Floats) -> Instrument:
        new = (self.value(owner) + step).tolist()
        changed = (replace(s, log_width=v) for s, v in zip(owner.satellites, new, strict=True))
        return replace(owner, satellites=tuple(changed))


def _is_movable(mass: Mass) -> Mask:
    """Found peaks, and the isotopic companions that are detected."""
    is_free = [p.exact_mz is not None and p.significance > DETECTED for p in mass.peaks]
    is_expected = np.array([peak.is_expected for peak in mass.peaks], dtype=bool)
    return (mass.is_found | np.array(is_free, dtype=bool)) & ~is_expected


def d_width(model: CoaddedModel) -> Floats:
    """By the logarithm of a factor on both widths."""
    return model.d_shape[1] + model.d_shape[2]


def d_satellite_widths(model: CoaddedModel) -> Floats:
    inside = (
        each.covers(model.mass.mass, model.data.times) for each in model.instrument.satellites
    )
    return np.outer([model.data.fractions @ each for each in inside], d_width(model))


def d_baseline(model: CoaddedModel, basis: Floats) -> Floats:
    """By the coefficients of basis functions: row A's, then row B's."""
    own = model.data.of_offset(basis)
    return np.vstack([own * (model.data.row == 0), own * (model.data.row == 1)])


# The priors are assumed. They are wide, and matter only where the data say nothing. Priors are
# chosen in this order, each while those below it still have their `prior_sd`.
PARAMETERS = (
    # The logarithms of the zoom, both widths and the wing's share, over their initial values.
    Parameter("log_shape", lambda m: m.d_shape,
              prior_sd=(0.03, 0.5, 0.5, 0.5), max_step=(0.02, 0.2, 0.3, 0.4)),
    # Half their difference between rows B and A, which see the same beam.
    Parameter("log_shape_by_row", lambda m: m.d_shape * (2 * m.data.row - 1),
              prior_sd=(0.002, 0.03, 0.05, 0.1), max_step=(0.02, 0.2, 0.3, 0.4)),
    # Their change per kelvin of the magnet.
    Parameter("log_shape_slope",
              lambda m: m.d_shape * (m.data.temperature - m.instrument.reference_temperature),
              prior_sd=(0.002, 0.02, 0.02, 0.02), max_step=(0.002, 0.01, 0.01, 0.02),
              thermal_derivative=lambda m: m.d_shape * m.data.temperature_sd),
    # In pixels. A tail moves the peaks' centres, which `position` has taken for p0.
    Parameter("p0_shift", lambda m: m.d_shift, prior_sd=1.0, max_step=1.5),

    # The shares of the ions in one-sided tails.
    Parameter("tail_below", lambda m: m.d_tail(TAIL_BELOW),
              prior_sd=0.05, max_step=0.1, is_component=True, switch="peak_tail"),
    Parameter("tail_above", lambda m: m.d_tail(TAIL_ABOVE),
              prior_sd=0.05, max_step=0.1, is_component=True, switch="peak_tail"),
    OfSatellites("share", lambda m: m.d_satellites("share"), prior_sd=0.15, max_step=0.1),
    OfSatellites("distance", lambda m: m.d_satellites("distance"), prior_sd=1.5, max_step=1.5),
    OfSatellites("shift", lambda m: m.d_satellites("shift"), prior_sd=0.7, max_step=1.5),
    SatelliteWidths("satellite_widths", d_satellite_widths,
                    prior_sd=0, candidate_sds=(0, 0.05, 0.2), max_step=0.15),
    # At a mass that is not listed, the ¹³C isotope of the last spectrum's ion would pass for it.
    Parameter("memory", lambda m: m.data.previous * m.mass.is_listed,
              prior_sd=0.05, needs_start=True,
              long_name="share of the previous spectrum that stays on the detector"),
    # A smooth baseline under the peaks, in units of the readout noise.
    Parameter("narrow_baseline", lambda m: d_baseline(m, m.instrument.narrow_basis),
              prior_sd=0, candidate_sds=(0, 0.01, 0.03, 0.1, 0.3, 1), switch="offset_pattern"),
    Parameter("wide_baseline", lambda m: d_baseline(m, m.instrument.wide_basis),
              prior_sd=0.3, candidate_sds=(0, 0.01, 0.03, 0.1, 0.3, 1, 3), switch="offset_pattern"),

    # In pixels. The search gives a peak's place to about half its width.
    PeakPositions("peaks", lambda m: m.d_positions[_is_movable(m.mass)] * m.zoom_factor,
                  masses=lambda _: True, prior_sd=1.5, max_step=1.5),
    # The widths go with this power of m/z, and each mass has a factor of its own on that. That of
    # a heavy mass, whose optics differ, may be larger.
    Parameter("width_exponent", lambda m: d_width(m) * m.mass.log_mass,
              prior_sd=0.3, max_step=0.3, switch="width_by_mass"),
    Parameter("log_width", d_width, masses=lambda mass: not mass.is_heavy,
              prior_sd=0.03, candidate_sds=(0.001, 0.005, 0.01, 0.02, 0.04, 0.08),
              max_step=0.15, switch="width_by_mass"),
    Parameter("log_width", d_width, masses=lambda mass: mass.is_heavy,
              prior_sd=0.1, candidate_sds=(0.01, 0.03, 0.1, 0.2),
              max_step=0.15, switch="width_by_mass"),
    # In pixels. A strong mass overrules even the widest prior; a weak one must not reach its
    # neighbouring ion.
    Parameter("p0_offset", lambda m: m.d_shift, masses=lambda _: True,
              prior_sd=0.2, candidate_sds=(0.02, 0.05, 0.1, 0.2, 0.3), max_step=1.5),
    # A factor on the zoom. Only listed ions, whose m/z is known, can tell it.
    Parameter("log_dispersion", lambda m: m.d_shape[0],
              masses=lambda mass: mass.is_listed and not mass.is_heavy,
              prior_sd=0, candidate_sds=(0.0005, 0.003, 0.01),
              max_step=0.05, switch="dispersion_by_mass"),
    Parameter("log_dispersion", lambda m: m.d_shape[0],
              masses=lambda mass: mass.is_listed and mass.is_heavy,
              prior_sd=0.3, max_step=0.05, switch="dispersion_by_mass",
              long_name="logarithm of the factor on the zoom by mass"),

    # What the exponential tails miss. It is small, or it would take up whole ions.
    Parameter("tail_bumps", lambda m: m.d_tail(TAIL_BUMPS),
              prior_sd=0, candidate_sds=(0, 0.001, 0.003, 0.01), max_step=0.1, switch="peak_tail"),
)  # fmt: skip
