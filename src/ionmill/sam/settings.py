"""The `sam` section of the configuration."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ionmill.common.settings import InputPath, Number, Settings

TRACED = (14.0, 22.0, 40.0, 44.0)


def _as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _as_pairs(value: Any) -> Any:
    """One `[start, end]` needs no second pair of brackets."""
    is_one = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if is_one else value


def _in_order(spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for start, end in spans:
        if start >= end:
            raise ValueError(f"the interval [{start:g}, {end:g}] does not end after it starts")
    return spans


def _has_weak_ions(mz: int) -> int:
    if mz not in (18, 32, 44, 64):
        raise ValueError(f"only m/z 18, 32, 44 and 64 are rebuilt from weak ions, not {mz}")
    return mz


Spans = Annotated[
    list[tuple[Number, Number]],
    BeforeValidator(_as_pairs),
    AfterValidator(_in_order),
    Field(min_length=1),
]
Experiments = Annotated[list[int], BeforeValidator(_as_list)]
Masses = Annotated[
    list[Annotated[Number, Field(gt=0, le=1000)]],
    BeforeValidator(_as_list),
    Field(min_length=1, max_length=12),
]
Positive = Annotated[Number, Field(gt=0)]
WholeMass = Annotated[int, Field(ge=1, le=1000)]
WholeMasses = Annotated[list[WholeMass], BeforeValidator(_as_list), Field(max_length=100)]
RunName = Annotated[str, BeforeValidator(str)]
RunsOrExperiments = Annotated[
    list[Annotated[int | str, Field(union_mode="left_to_right")]], BeforeValidator(_as_list)
]
Paths = Annotated[list[InputPath], BeforeValidator(_as_list), Field(min_length=1)]


class Intervals(Settings):
    """Each is `[start, end]`, in seconds from the first reading or on the spacecraft clock."""

    background: Spans | None = None
    """The background intervals. Default: found from the signal."""
    samples: Spans | None = None
    """One interval for each region. Default: found from the signal."""

    @model_validator(mode="after")
    def _apart(self) -> Self:
        spans = sorted([*(self.background or []), *(self.samples or [])])
        for (_, end), (start, _) in pairwise(spans):
            if start < end:
                raise ValueError(f"two intervals overlap at {start:g} s")
        return self


class DeadTime(Settings):
    """observed = n exp(−nτ), with τ = alpha exp(beta × rate)."""

    alpha: Number = Field(gt=0, lt=1e-5)
    """Dead time at low rates, in seconds."""
    beta: Number = Field(0.0, gt=-1e-5, lt=1e-5)
    """Growth of the dead time with the rate, in seconds."""
    error: Number = Field(0.0, ge=0, le=1)
    """Relative error of the dead time. It enters the systematic error."""
    form: Literal["observed_rate", "true_rate"] = "observed_rate"
    """The rate in the exponent of τ: the observed one, or the true one, n."""


class IsotopeRatios(Settings):
    """Those of the atmosphere. They give a second CO₂, and show a marker that has folded over."""

    m45_m44: Number = Field(0.01246, gt=0, lt=1)
    """45/44 of CO₂. Default: that of δ¹³C = 45 ‰ (Mahaffy et al. 2013)."""
    m46_m44: Number = Field(0.00420, gt=0, lt=1)
    """46/44 of CO₂. Default: that of δ¹⁸O = 45 ‰, which is assumed."""
    error: Number = Field(0.02, gt=0, le=1)
    """Relative error of each of these two, as the quadrupole sees it. The default is assumed."""
    ar40_ar36: Number = Field(1900.0, gt=0)
    """⁴⁰Ar/³⁶Ar. Default: Mahaffy et al. 2013."""
    ar40_ar36_error: Number = Field(0.05, ge=0, le=1)
    """Relative error of the response at m/z 36 against m/z 40. The default is assumed."""
    m22_scatter: Number = Field(0.15, ge=0, le=1)
    """How far the tuning may move the share of CO₂⁺⁺. Default: its scatter on the testbed."""


class Composition(Settings):
    """Volume fractions, or percentages: only their ratios to Ar count."""

    CO2: Number = Field(gt=0)
    """Share of CO₂."""
    Ar: Number = Field(gt=0)
    """Share of ⁴⁰Ar."""
    N2: Number = Field(gt=0)
    """Share of N₂."""
    O2: Number = Field(gt=0)
    """Share of O₂."""
    CO: Number = Field(0.0, ge=0)
    """Share of CO. With none, the CO constant stays the published one."""


class TrueRatio(Settings):
    fractional: Number = Field(gt=0)
    """In fractional scans."""
    unit: Number = Field(gt=0)
    """In unit scans."""


class Calibration(Settings):
    """Runs of known gas, each a table with background scans and then sample scans."""

    pressure_series: Paths
    """Files, folders or globs: one gas, rich in CO₂, at three or more pressures."""
    pure_co2: Paths
    """Runs of pure CO₂. One at a pressure low enough to read m/z 44 also gives m44/m22."""
    mixture: Paths
    """Runs of the gas whose `composition` is known."""
    composition: Composition
    """What the mixture holds."""
    composition_error: Number = Field(0.0, ge=0, lt=1)
    """Relative error of each share of the `composition`."""
    true_m22_m45: TrueRatio | None = None
    """The series' m22/m45 without the pressure effect. Default: that at zero signal, so b = 1."""
    level: Literal["1a", "1b"] = "1a"
    """Level of runs whose file names do not tell: 1b is already corrected for dead time."""


class Windows(Settings):
    """The background either side of a release, each as `[start, end]` in seconds."""

    before: tuple[Number, Number]
    """The window before the release, from the first reading or on the spacecraft clock."""
    after: tuple[Number, Number]
    """The window after it. The counts between the two windows are summed."""
    mz: WholeMasses = Field(default_factory=list)
    """The m/z for which they hold. A parent's also hold for its weak ions. Default: all."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _in_order([self.before, (self.before[1], self.after[0]), self.after])
        return self


class EvolvedGas(Settings):
    mz: WholeMasses = Field(default_factory=list)
    """Further m/z to trace, beside those of H₂O, CO, NO, O₂, H₂S, HCl, CO₂ and SO₂."""
    windows: dict[RunName, Annotated[list[Windows], BeforeValidator(_as_list)]] = Field(
        default_factory=dict
    )
    """By run, the background windows of each release, in place of those that are found."""
    drawn: Annotated[list[RunName], BeforeValidator(_as_list), Field(max_length=20)] = Field(
        default_factory=list
    )
    """The runs whose thermograms the figure and the report show. Default: the first six."""
    least_height: Number = Field(0.1, ge=0, le=100)
    """How far the background may wander, as a share of itself. A release must stand higher."""
    correct: bool = True
    """Correct for dead time, and rebuild folded parents. `false` gives the table's own counts."""
    parent_ratios: dict[Annotated[int, AfterValidator(_has_weak_ions)], Positive] = Field(
        default_factory=dict
    )
    """18/17, 32/34, 44/(45 + 46) and 64/66, by the parent's m/z. Default: 4.3, 243, 62.5, 20.5."""
    ratio_error: Number = Field(0.04, gt=0, le=1)
    """Relative error of the last three of these. The default is assumed."""
    sensitivity: dict[WholeMass, Positive] = Field(default_factory=dict)
    """Counts per micromole, by m/z. Without it there are no micromoles."""
    sensitivity_error: Number = Field(0.0, ge=0, le=1)
    """Relative error of each sensitivity."""
    temperature_column: str | None = None
    """Name of the column of oven temperatures. Default: the one that rises."""


class SamSettings(Settings):
    """The `sam` section of a configuration.

    Parameters
    ----------
    archive : str or pathlib.Path
        The folder of the input files.
    **keys
        Any other key of the section. Times are in seconds and rates in counts per second.
        docs/configuration.md lists each key with its meaning and default.
    """

    archive: InputPath
    """Folder of level 1A, 1B and 2 files under their PDS names, and testbed runs."""
    include: Experiments = Field(default_factory=list)
    """Experiments to reprocess as atmosphere, whatever their names and their content say."""
    exclude: RunsOrExperiments = Field(default_factory=list)
    """Experiments not to reprocess: their numbers, or the names of evolved-gas runs."""
    intervals: dict[int, Intervals] = Field(default_factory=dict)
    """Background and sample intervals by experiment, in place of those found from the signal."""
    mean_of: Experiments = Field(default_factory=list)
    """Experiments of the mean in Table 3. Default: the paper's two if both are there, else all."""
    reading: Literal["auto", "first", "second"] = "auto"
    """The interpretation of the paper's m/z 22 correction. `auto` lets the data choose."""
    constants: Literal["franz2015", "derived", "cgas", "level2"] | InputPath = "franz2015"
    """The paper's; `derived` from `calibration`; fitted to `cgas` runs or `level2`; or a file."""
    cell_error: Number = Field(0.02, ge=0, lt=1)
    """Relative error of the calibration cell's CO₂/Ar and N₂/Ar, for `constants: cgas`."""
    isotope_ratios: IsotopeRatios = IsotopeRatios()
    """The isotope ratios that are expected."""
    traces: Masses = Field(default_factory=lambda: list(TRACED))
    """The m/z that traces.csv lists and the intervals figure draws: twelve at most."""
    evolved_gas: EvolvedGas = EvolvedGas()
    """Runs that heat a solid sample."""
    calibration: Calibration | None = None
    """Runs of known gas, from which a set of constants is derived."""
    dead_time: DeadTime | None = None
    """Coefficients for raw rates. Default: fitted to 1A and 1B tables, or to isotopologues."""
    rate_column: str | None = None
    """Name of the column of count rates. Default: the one whose name speaks of counts."""
    integration_time: Number = Field(0.017, gt=0, le=10)
    """Seconds of counting in each reading. It sets the counting errors."""
    saturation_rate: Annotated[Number, Field(ge=1e5)] | None = None
    """Counts per second from which a reading is saturated. Default: 96 % of the ceiling."""
    peak_half_width: Number = Field(0.4, ge=0.2, le=0.4)
    """A peak of a fractional scan is summed over this distance either side of the whole m/z."""
    area_scale: Annotated[Number, Field(gt=0)] | None = None
    """Peak area over the sum of its rates. Default: that of the interpretation, 0.5 or 0.1."""
    drift_correction: bool = True
    """Allow for the change of pressure between the masses of one scan."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.constants == "derived" and self.calibration is None:
            raise ValueError("`constants: derived` needs the runs under `calibration`")
        if both := set(self.include) & set(self.exclude):
            raise ValueError(f"experiment {min(both)} is under both include and exclude")
        return self
