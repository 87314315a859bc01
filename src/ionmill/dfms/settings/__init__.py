"""The `dfms` section of the configuration."""

from collections.abc import Mapping
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ionmill.common.settings import DateOrder, EndTime, InputPath, Number, Settings, Time
from ionmill.dfms.settings.fitting import FitSettings
from ionmill.dfms.settings.reading import ReadSettings

#: The paper's subsets of the pairs of spectra.
SUBSETS = ("all", "oct2014", "hcl_dominated")
# Tables 2 and 3 have a row of this name too.
_RESERVED_NAMES = (*SUBSETS, "dhooghe2017")
_LONGEST_NAME = 60


class PointingSettings(Settings):
    boresight: tuple[Number, Number, Number] = (0.0, 0.0, 1.0)
    """Direction of view in the frame ROS_ROSINA_DFMS. Used with SPICE only."""
    max_gap_minutes: Number = Field(60.0, gt=0)
    """Between rows of a geometry table that are farther apart, geometry counts as missing."""
    illumination_minutes: Number = Field(30.0, gt=0, le=1440)
    """Time before a spectrum over which the change of solar aspect is taken."""

    @model_validator(mode="after")
    def _check_boresight(self) -> Self:
        if not any(self.boresight):
            raise ValueError("boresight has no direction")
        return self


class FlagSettings(Settings):
    start: Time | None = datetime(2014, 8, 6)
    """Earlier spectra are flagged. `null` for no limit."""
    end: Time | None = datetime(2016, 1, 11)
    """Spectra from this time on are flagged. `null` for no limit."""
    illumination_change_deg: Number = Field(10.0, gt=0)
    """Largest change of solar aspect before a spectrum."""
    leda_ratio_range: tuple[Number, Number] = (0.5, 1.5)
    """Range of the ratio of LEDA rows, B/A."""
    leda_ratio_spread: Number = Field(0.15, gt=0)
    """How far one ion's B/A may differ, relatively, from that of the others on the same day."""
    dust_factor: Number = Field(5.0, gt=1)
    """A signal this many times the median of the surrounding hours is a dust event."""
    dust_margin_minutes: Number = Field(10.0, ge=0, le=1440)
    """Time flagged on either side of a detected dust event."""
    offset_step_sigma: Number = Field(7.0, gt=0)
    """Significance from which a step in the offset is flagged."""
    max_reduced_chi2: Number = Field(5.0, gt=0)
    """A fit with a larger reduced χ² has failed."""
    gain_reach_days: Number = Field(30.0, ge=0)
    """How long before the first epoch of the gain tables, and after the last, they still hold."""
    level2_quality: list[int] = Field([2, 3], min_length=1)
    """Good values of DATA_QUALITY_ID at level 2."""
    level3_quality: list[int] = Field([0, 1, 2, 4, 5, 6, 7, 8, 9], min_length=1)
    """Good values of DATA_QUALITY_ID at level 3. There it grades the archive's mass scale, which is
    not used, and only 3 (raised noise) speaks against a spectrum."""
    saturation_counts: Number = Field(1.1e7, gt=0)
    """ADC counts in one pixel from which a spectrum of 19.66 s is saturated: 90 % of 3000 readouts
    of 4095."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError("start must come before end")
        if not 0 <= self.leda_ratio_range[0] < self.leda_ratio_range[1]:
            raise ValueError("leda_ratio_range must rise")
        return self


class AverageSettings(Settings):
    pairing_minutes: Number = Field(30.0, ge=0.1, le=1440)
    """Longest time between the two spectra of a ratio."""
    hcl_to_cs2: Number = Field(1.0, ge=0)
    """H35Cl+/CS2+ above which data count as `hcl_dominated`."""
    weigh_by_noise: bool = True
    """In the sums of `counts`, give less weight to the days and the row in which readout noise
    outweighs the ions. `false` gives plain sums."""
    moving_average_days: Number = Field(14.0, gt=0, le=10_000)
    """Full width of the moving average."""
    yield_coefficients: dict[str, Annotated[Number, Field(gt=0)]] = Field({}, max_length=120)
    """Secondary-electron yield coefficient (ab) by element, relative to chlorine. Needed for a
    ratio of ions that differ in more than isotopes and hold other elements than H, S and Cl."""
    step_gain_error: Number = Field(0.1, ge=0, le=1)
    """Relative error of the ratio of two steps' gains, where the data do not show it. It enters a
    ratio whose ions are measured at different gain steps."""


class BinSettings(Settings):
    days: Number = Field(30.0, ge=0.01, le=10_000)
    """Width of the bins of time. The first starts at midnight before the first spectrum."""
    distance_km: list[Number] = Field(
        [0, 10, 20, 30, 50, 100, 200, 500, 2000], min_length=2, max_length=1000
    )
    """Edges of the bins of distance from the comet's centre."""
    heliocentric_au: list[Number] = Field(
        [1.2, 1.5, 2, 2.5, 3, 3.5, 4], min_length=2, max_length=1000
    )
    """Edges of the bins of distance from the Sun."""

    @field_validator("distance_km", "heliocentric_au")
    @classmethod
    def _check_order(cls, edges: list[float]) -> list[float]:
        if any(low >= high for low, high in pairwise(edges)):
            raise ValueError("the edges must rise")
        return edges


class BackgroundSettings(Settings):
    start: Time
    """Start of a period in which DFMS saw the spacecraft's own gas alone, such as May 2014."""
    end: EndTime
    """Its end. A date alone includes that day."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.start >= self.end:
            raise ValueError("start must come before end")
        return self


class DfmsSettings(Settings):
    """The `dfms` section of a configuration.

    Parameters
    ----------
    archive : str or pathlib.Path
        The folder of the PDS3 products.
    **keys
        The other keys, whose defaults are the paper's choices. docs/configuration.md describes
        each. Times are UTC, and a key with a unit has it in its name, as in `gain_epoch_days`.
    """

    archive: InputPath
    """Folder of level 2 or level 3 products at any depth, unpacked or as .tar, .tgz or .zip."""
    geometry: InputPath | None = None
    """SPICE meta-kernel, or table of time, distance_km, off_pointing_deg, solar_aspect_deg."""
    gain_steps: InputPath | None = None
    """Table of time, row, step, gain."""
    pixel_gain: InputPath | None = None
    """Table of time, row, pixel, gain: the relative gain where the ion enters."""
    excluded_periods: InputPath | None = None
    """Table of start, end, reason: periods to flag."""
    literature: InputPath | None = None
    """Table of name, delta_37cl and optionally error, in ‰: other values for Figure 8."""
    sensitivities: InputPath | None = None
    """For neutral densities: table of parent, ion, fraction, sensitivity, and their errors."""
    sensitivity_modes: list[int] = Field([], max_length=1000)
    """The instrument modes for which the sensitivities hold. Default: the commonest."""
    background: BackgroundSettings | None = None
    """A period whose mean rates are subtracted as the spacecraft's background. Default: none."""
    date_order: DateOrder | None = None
    """How to read a date such as 01/02/2015 in these tables. Their times are UTC."""
    source: Literal["auto", "level2", "level3", "recovered"] = "auto"
    """Level 2 with the gain tables, level 3 alone, or level 2 with gains recovered from level 3
    twins. `auto` takes the tables if given, else level 3 only if it has more spectra."""
    gain_epoch_days: Number = Field(7.0, gt=0)
    """Length of the epochs of recovered gain tables."""
    twin_quality: list[int] = Field([2, 3], min_length=1)
    """Values of DATA_QUALITY_ID at level 2 with which a twin serves to recover the gains."""
    offset_pixels: list[tuple[int, int]] = Field([(10, 180), (380, 500)], max_length=50)
    """Ranges of pixels, free of peaks, on which the cubic offset is fitted."""
    ions: list[str] = Field([], max_length=100)
    """Ions to fit beside the paper's, by formula: `H2[34S]+`. List a new ion's neighbours too."""
    ratios: list[str] = Field([], max_length=100)
    """Ratios to give beside the paper's: `H2[34S]+/H2[32S]+`. Adding one refits nothing."""
    periods: dict[str, tuple[Time, Time]] = Field({}, max_length=100)
    """Subsets beside the paper's: `{early: [2014-08-01, 2014-12-01]}`. The end is not in it."""
    bins: BinSettings = BinSettings()
    """The bins of binned_ratios.csv."""
    plot_ions: list[str] = Field([], max_length=8)
    """Ions to draw against time. Default: those of `ratios`, or else the strongest."""
    masses: list[Annotated[Number, Field(gt=0)]] = Field([], max_length=400)
    """Further commanded masses to fit, with the ions that their spectra show."""
    survey: bool = False
    """Fit every commanded mass, with the ions that its spectra show."""
    example_date: Time = datetime(2016, 1, 11)
    """Figure 1 sums spectra of the day with data that is nearest to this one."""
    read: ReadSettings = ReadSettings()
    """Which products are read, and how."""
    fit: FitSettings = FitSettings()
    """The calibration and the peak fit."""
    pointing: PointingSettings = PointingSettings()
    """How the geometry is used."""
    flags: FlagSettings = FlagSettings()
    """Limits of the quality flags."""
    average: AverageSettings = AverageSettings()
    """Pairing and averaging."""

    @field_validator("periods", mode="before")
    @classmethod
    def _read_periods(cls, given: Any) -> Any:
        """A name may be a year, and a period may be written as `background` is."""
        if not isinstance(given, Mapping):
            raise ValueError("write it as {early: [2014-08-01, 2014-12-01]}")
        periods = {}
        for key, edges in given.items():
            name = str(key).strip()
            if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
                raise ValueError(f"{name!r:.70} is not a name of 1 to {_LONGEST_NAME} characters")
            if name.casefold() in _RESERVED_NAMES or name in periods:
                raise ValueError(f"there is a subset {name!r} already; choose another name")
            if isinstance(edges, Mapping) and edges.keys() == {"start", "end"}:
                edges = edges["start"], edges["end"]
            if not isinstance(edges, list | tuple) or len(edges) != 2:
                raise ValueError(f"{name} needs a start and an end: [2014-08-01, 2014-12-01]")
            periods[name] = edges
        return periods

    @field_validator("periods")
    @classmethod
    def _check_periods(cls, periods: dict[str, tuple[datetime, datetime]]) -> Any:
        for name, (start, end) in periods.items():
            if start >= end:
                raise ValueError(f"{name} must end after its start; a whole day ends on the next")
        return periods

    @model_validator(mode="after")
    def _check_gains_and_offset(self) -> Self:
        if self.pixel_gain and not self.gain_steps:
            raise ValueError("pixel_gain needs gain_steps beside it")
        if self.gain_steps and not self.pixel_gain and self.fit.mcp_correction != "none":
            raise ValueError(
                "gain_steps needs pixel_gain beside it; to do without, which can shift ratios by "
                "10 %, set fit.mcp_correction to none"
            )
        ranges = self.offset_pixels
        if len(ranges) < 2 or not all(1 <= low <= high - 10 <= 502 for low, high in ranges):
            raise ValueError(
                "offset_pixels needs two or more ranges of over 10 pixels, in 1 to 512"
            )
        return self

    def check_formulae(self) -> None:
        """Raise for an ion or a ratio that cannot be fitted, before anything is read."""
        if self.ions or self.ratios:
            from ionmill.dfms.model.ions import listed_ratios, mass_groups

            masses = [*self.masses, *(group.mass for group in mass_groups(self.ions))]
            listed_ratios(self.ratios, None if self.survey else masses)
