"""The keys of the `acsm` section for flags, checks, errors and the matrices of PMF."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ionmill.common.settings import EndTime, Number, Settings, Time

Positive = Annotated[Number, Field(gt=0)]
Calibrated = Literal[
    "response_factor",
    "ionization_efficiency",
    "rie_Org",
    "rie_NO3",
    "rie_SO4",
    "rie_NH4",
    "rie_Chl",
    "rie_Chl_revised",
]


class DetectionLimits(Settings):
    Org: Positive = 0.1
    """Detection limit of organics, in µg m⁻³."""
    NO3: Positive = 0.12
    """Of nitrate."""
    SO4: Positive = 0.28
    """Of sulfate."""
    NH4: Positive = 0.51
    """Of ammonium."""
    Chl: Positive = 0.1
    """Of chloride."""


class Limits(Settings):
    airbeam_a: Positive = 1e-7
    """Q-ACSM: the nominal airbeam, in A. A ToF-ACSM is held against its own reference."""
    airbeam_tolerance: Positive = 0.4
    """Largest relative departure of the airbeam from its nominal value."""
    vaporizer_c: tuple[Number, Number] = (500.0, 700.0)
    """Lowest and highest vaporizer temperature, in °C."""
    inlet_pressure_step: Positive = 0.2
    """Q-ACSM: largest change of the inlet pressure from one run to the next."""
    flow_ccs: tuple[Number, Number] | None = None
    """ToF-ACSM: lowest and highest flow, in cm³/s. Default: any flow above zero."""
    humidity_percent: Positive = 40.0
    """Above this humidity in the sampling line a run gets EBAS's flag 640, and stays valid."""
    detection: DetectionLimits = DetectionLimits()
    """For the flags of negative values, and where the data give no detection limit."""
    negative_factor: Positive = 3.0
    """A species is flagged when it is below zero by this many detection limits."""

    ion_balance: tuple[Positive, Positive] = (0.7, 1.3)
    """The check of the ion balance passes between these ratios of measured to predicted NH4."""
    calibration: dict[Calibrated, tuple[Positive, Positive]] = Field({})
    """Lowest and highest value that the check of the calibration passes, such as
    `rie_NH4: [2, 15]`. Default: `usual_range` in `resources/acsm/constants.yaml`."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        ranges = {name: getattr(self, name) for name in ("vaporizer_c", "flow_ccs", "ion_balance")}
        for name, limits in (*ranges.items(), *self.calibration.items()):
            if limits and limits[0] >= limits[1]:
                raise ValueError(f"{name} must give the lower limit first")
        return self


class Span(Settings):
    start: Time
    """Runs that end from this time on are flagged. UTC, unless it names its offset."""
    end: EndTime
    """The last time at which a flagged run ends. A date alone takes in the whole of that day."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end < self.start:
            raise ValueError("the end lies before the start")
        return self


class Exclusion(Span):
    reason: str
    """Why, for the report."""


class RandomErrorSettings(Settings):
    dwell_s: Positive | None = None
    """Seconds for which one m/z of one spectrum is counted in a run, where the files do not say."""
    counting_factor: Positive = 1.2
    """The error of n ions is this times √n, as single ions differ in their pulse."""
    gain: Positive = 2e4
    """Q-ACSM: the multiplier's gain at an airbeam factor of 1."""
    noise_mz: int = Field(140, ge=1, le=2000)
    """The empty m/z that shows the electronic noise. If it was not scanned: the last that was."""


class PmfSettings(Settings):
    source: Literal["auto", "file", "spectra"] = "auto"
    """Take the organic matrix from the files, or work it out from the spectra. `auto` takes the
    files' own unless the spectra cover more runs."""
    max_mz: int | None = Field(None, ge=44, le=2000)
    """The last column. Default: 100 from spectra, and all of a file's own matrix."""
    downweight: bool = True
    """Down-weight weak columns and the copies of m/z 44, in `weighted_errors.csv`."""
    weak: tuple[Positive, Positive] = (2.0, 2.0)
    """Columns under this signal-to-noise ratio have their errors multiplied by this factor."""
    bad: tuple[Positive, Positive] = (0.2, 10.0)
    """Likewise for the weakest columns, in place of `weak`."""
