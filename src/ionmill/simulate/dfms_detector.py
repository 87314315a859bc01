"""A made-up MCP and LEDA: from the ions that enter to counts. It shares no code with the fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats, Indices
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.simulate.dfms_effects import Effects

PIXEL = np.arange(1.0, PIXELS + 1)
HIGHEST_STEP = 16
#: Below this step the wear may look different.
FIRST_HIGH_STEP = 15
SATURATION = 4095 * 3000
# Like those of the one real spectrum whose housekeeping we have.
_OFFSET_LEVEL, NOISE = np.array([51_500.0, 57_900.0]), np.array([31.0, 57.0])
_PULSE_HEIGHT_SHAPE = 3.0
# Where ions enter, in standard deviations of the beam, and the share that enters there.
_BEAM = np.linspace(-3.6, 3.6, 11)
_BEAM_SHARES = np.exp(-(_BEAM**2) / 2) / np.exp(-(_BEAM**2) / 2).sum()
# Likewise in the tail, in units of its length.
_TAIL = np.arange(0.125, 6, 0.25)
_TAIL_SHARES = np.exp(-_TAIL) / np.exp(-_TAIL).sum()
# The pixels that an electron cloud reaches.
_REACH = 36
_CLOUD = np.arange(-_REACH, _REACH + 1)


@dataclass
class Entering:
    """Ions of one kind by scan, row and place, and their pulses in units of the mean pulse."""

    #: Pixels from the centre of the beam, by place.
    places: Floats
    ions: NDArray[np.int64]
    pulses: Floats

    def __add__(self, other: "Entering") -> "Entering":
        return Entering(self.places, self.ions + other.ions, self.pulses + other.pulses)

    def thinned(self, random: np.random.Generator, kept: Floats | float) -> "Entering":
        """Each ion is kept with a probability, and takes its part of the pulses along."""
        ions = random.binomial(self.ions, kept)
        own, others = _pulses(random, ions), _pulses(random, self.ions - ions)
        return Entering(self.places, ions, self.pulses * own / np.maximum(own + others, 1e-300))

    def with_tail(self, random: np.random.Generator, share: float, length: float) -> "Entering":
        """The same ions, a share of which enter further to one side."""
        core = self.thinned(random, 1 - share)
        ions = random.multinomial((self.ions - core.ions).sum(axis=-1), _TAIL_SHARES)
        mean_pulse = (self.pulses - core.pulses).sum(axis=-1) / np.maximum(ions.sum(axis=-1), 1)
        return Entering(
            np.concatenate([self.places, length * _TAIL]),
            np.concatenate([core.ions, ions], axis=-1),
            np.concatenate([core.pulses, ions * mean_pulse[..., None]], axis=-1),
        )

    def displaced(self, random: np.random.Generator, share: float, pixels: float) -> "Entering":
        """The same ions, a share of which enter so many pixels further up."""
        rest = self.thinned(random, 1 - share)
        return Entering(
            np.concatenate([self.places, self.places + pixels]),
            np.concatenate([rest.ions, self.ions - rest.ions], axis=-1),
            np.concatenate([rest.pulses, self.pulses - rest.pulses], axis=-1),
        )


def draw_ions(random: np.random.Generator, mean: Floats, beam_width: float) -> Entering:
    """`mean` is by scan and row. Widths are the w of exp(−(x/w)²)."""
    ions = random.poisson(mean[..., None] * _BEAM_SHARES)
    return Entering(_BEAM * beam_width / np.sqrt(2), ions, _pulses(random, ions))


def _pulses(random: np.random.Generator, ions: NDArray[np.int64]) -> Floats:
    return random.gamma(ions * _PULSE_HEIGHT_SHAPE, 1 / _PULSE_HEIGHT_SHAPE)


@dataclass(frozen=True)
class Cloud:
    """The electrons of one ion: two Gaussians, which the beam widens into the peak."""

    #: By scan, the squared width and the area of each Gaussian.
    squared_widths: tuple[Floats, Floats]
    areas: tuple[Floats, Floats]

    @classmethod
    def of_peak(cls, core: Floats, wing: Floats, wing_height: float, beam: float) -> "Cloud":
        wing_area = 1 / (1 + core / (wing_height * wing))
        return cls((core**2 - beam**2, wing**2 - beam**2), (1 - wing_area, wing_area))


def amplify(
    entering: Entering, centre: Floats, cloud: Cloud, elapsed_days: float, wear: Floats
) -> Floats:
    """Amplify each ion by the gain where it enters, and spread its cloud: scan, row, pixel.

    `centre` is by scan and row, and `wear` by scan.
    """
    scan, row, place = np.nonzero(entering.ions)
    entry = centre[scan, row] + entering.places[place]
    pulses = entering.pulses[scan, row, place] * pixel_gain(elapsed_days, row, entry, wear[scan])
    nearest = np.rint(entry)
    squares = ((nearest - entry).astype(np.float32)[:, None] + _CLOUD.astype(np.float32)) ** 2
    electrons = np.zeros_like(squares)
    for squared_width, area in zip(cloud.squared_widths, cloud.areas, strict=True):
        height = (pulses * (area / np.sqrt(np.pi * squared_width))[scan]).astype(np.float32)
        exponent = np.minimum(squares / squared_width[scan, None].astype(np.float32), 60)
        electrons += height[:, None] * np.exp(-exponent)
    # What falls beside the LEDA is gathered in one more pixel at each end, and dropped.
    pixel = np.clip(nearest.astype(np.intp)[:, None] + _CLOUD, 0, PIXELS + 1)
    cell = (scan * len(ROWS) + row)[:, None] * (PIXELS + 2) + pixel
    signal = np.bincount(cell.ravel(), electrons.ravel(), centre.size * (PIXELS + 2))
    return np.asarray(signal, float).reshape(*centre.shape, PIXELS + 2)[..., 1:-1]


def step_gain(elapsed_days: Floats | float, row: Indices, step: Indices | int) -> Floats:
    return (1.1e6 - 2e5 * row) * 2.4 ** (step - 16.0) * (1 - elapsed_days / 1500)


def tabled_step_gain(
    elapsed_days: Floats | float, row: Indices, step: Indices, effects: Effects
) -> Floats:
    """What the gain table and level 3 take the step gain to be."""
    error = np.where(step < HIGHEST_STEP, effects.step_table_error, 0.0)
    return step_gain(elapsed_days, row, step) * (1 + error)


def pixel_gain(
    elapsed_days: Floats | float, row: Indices, pixel: Floats, wear: Floats | float = 1.0
) -> Floats:
    """Two worn places, which deepen linearly in time."""
    first = 0.55 * np.exp(-(((pixel - 268 - 2 * row) / 15) ** 2))
    second = 0.4 * np.exp(-(((pixel - 297) / 11) ** 2))
    return 1 - wear * (first + second) * (0.1 + elapsed_days / 640)


def wear_at(step: Indices, effects: Effects) -> Floats:
    return np.where(step < FIRST_HIGH_STEP, effects.low_step_wear, 1.0)


def offset(random: np.random.Generator, effects: Effects, p0: float) -> Floats:
    """The counts without a signal, by row and pixel."""
    x = PIXEL / PIXELS
    cubic = _OFFSET_LEVEL[:, None] - 550 * x + 800 * x**2 - 400 * x**3
    from_baseline = (PIXEL - p0 - effects.baseline_at) / effects.baseline_width_px
    baseline = effects.baseline_counts * np.exp(-(from_baseline**2) / 2)
    pattern = effects.pattern_counts * random.standard_normal((len(ROWS), PIXELS))
    hot = effects.hot_pixel_counts * (round(p0) + effects.hot_pixel_at == PIXEL)
    return cubic + baseline + pattern + hot
