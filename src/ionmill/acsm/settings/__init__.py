"""The `acsm` section of the configuration."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.common.settings import InputPath, Number, Settings, Time

Positive = Annotated[Number, Field(gt=0)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]


def _entry_text(value: Any) -> Any:
    # YAML reads the entry `36` as a number, and an empty one as null.
    return "" if value is None else str(value) if type(value) is int else value


class Rie(Settings):
    Org: Positive | None = None
    """RIE of organics."""
    NO3: Positive | None = None
    """RIE of nitrate."""
    SO4: Positive | None = None
    """RIE of sulfate."""
    NH4: Positive | None = None
    """RIE of ammonium."""
    Chl: Positive | None = None
    """RIE of chloride with the default fragmentation table."""


class Sensitivity(Settings):
    response_factor: Positive | None = None
    """Q-ACSM: the response factor RF of nitrate, in A per µg m⁻³."""
    ionization_efficiency: Positive | None = None
    """ToF-ACSM: the ionization efficiency IE of nitrate, in ions per pg."""
    rie: Rie = Rie()


class Exported(Sensitivity):
    collection_efficiency: Efficiency | None = None
    """The collection efficiency that the export already has in it."""


class Period(Sensitivity):
    start: Time
    """Each value holds for runs that end after this time, until a later period changes it."""
    rie_chl_revised: Positive | None = None
    """RIE of chloride with the revised fragmentation table."""


class FragmentationSettings(Settings):
    table: Literal["auto", "allan", "aiken"] = "auto"
    """`auto` takes your own table, from `file` or from the `frag_*` waves beside the spectra, and
    else Allan's. `allan` and `aiken` take a built-in one."""
    file: InputPath | None = None
    """Your own table: Igor text waves, or delimited text with `mz` and `frag_*` columns."""
    edits: dict[str, dict[int, Annotated[str, BeforeValidator(_entry_text)]]] = Field({})
    """Entries to replace, by column and m/z: `frag_air: {44: "0.0008*frag_air[28]"}`."""
    time_series: InputPath | None = None
    """A table of `time` and of the factors that entries name. Linear between its rows."""
    max_mz: int | None = Field(None, ge=40, le=2000)
    """Highest m/z that is summed into a species. Default: the end of the spectrum."""

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.file and self.table != "auto":
            raise ValueError("give either `file` or a built-in `table`")
        return self


class CalibrationSettings(Settings):
    counter: InputPath
    """Particle counter data, one table or many: `time,salt,diameter_nm,number_cm3`."""
    spectra: InputPath | None = None
    """The spectra of the calibrations. Default: they are among `data`."""
    apply: Literal["mean", "interpolate", "none"] = "mean"
    """Use the mean of all calibrations, as the paper does; go linearly in time from one to the
    next; or only report them."""
    gap_days: Positive = 1.0
    """Runs that are farther apart belong to different calibrations."""
    density: dict[Literal["NH4NO3", "(NH4)2SO4", "NH4Cl"], Positive] = Field({})
    """Density times shape factor of a salt, in g cm⁻³. Default: 1.72 × 0.8, 1.77 and 1.53."""


class SwitchingSettings(Settings):
    data: InputPath
    """1 Hz data, one table or many: `time,valve,mz35,mz36`, and optionally `salt,vaporizer_v`."""
    delay_s: Positive = 5.0
    """How long after the valve switches a normal scan reaches m/z 35 and 36."""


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
    detection: DetectionLimits = DetectionLimits()
    negative_factor: Positive = 3.0
    """A run is flagged when a species is below zero by this many detection limits."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name in ("vaporizer_c", "flow_ccs"):
            if (limits := getattr(self, name)) and limits[0] >= limits[1]:
                raise ValueError(f"{name} must give the lower limit first")
        return self


class Exclusion(Settings):
    start: Time
    """Runs that end from this time on are flagged."""
    end: Time
    """The last time at which a flagged run ends."""
    reason: str
    """Why, for the report."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end < self.start:
            raise ValueError("the end lies before the start")
        return self


class AcsmSettings(ReadingSettings):
    rie_chl_revised: Positive | None = None
    """This instrument's RIE of chloride with the revised table, from an NH4Cl calibration.
    Without it, or `calibration`, only default chloride is given."""
    rie_chl_revised_error: Positive | None = None
    """Its error (1σ), which becomes the systematic error of chloride."""
    collection_efficiency: Efficiency | Literal["composition"] | None = None
    """A number, or `composition` for Middlebrook et al. 2012. Default: the file's own, else 0.5."""
    composition_limit: Positive = 0.5
    """With `composition`: below this predicted NH4, in µg m⁻³, the efficiency is 0.5."""
    response_factor: Positive | None = None
    """Q-ACSM: RF of nitrate, in A per µg m⁻³. Default: from `calibration`, else the file's."""
    ionization_efficiency: Positive | None = None
    """ToF-ACSM: IE of nitrate, in ions per pg. Default: from `calibration`, else the file's."""
    rie: Rie = Rie()
    """Default: from `calibration`, else the file's, else the customary values."""
    periods: list[Period] = Field([])
    """Changes of the calibration values during the campaign."""
    exported: Exported = Exported()
    """What a species-only export was made with, where it does not say. Needed to rescale it."""
    flow_ccs: Positive | None = None
    """ToF-ACSM spectra: the flow in cm³/s, where the files give none."""
    airbeam_correction: bool = True
    """Apply the file's airbeam factor to spectra."""
    transmission: Literal["auto", "measured", "default", "none"] = "auto"
    """Which of the file's ion transmission curves to apply. `auto` prefers the measured one."""
    transmission_curve: InputPath | None = None
    """A table of `mz,transmission`, which takes the place of the file's curves."""
    fragmentation: FragmentationSettings = FragmentationSettings()
    calibration: CalibrationSettings | None = None
    """Derive RF and the RIEs from runs with NH4NO3, (NH4)2SO4 and NH4Cl."""
    valve_switching: SwitchingSettings | None = None
    """Measure how quickly m/z 35 and 36 follow the filter valve."""
    limits: Limits = Limits()
    """The limits of the flags. Default: those of ACTRIS."""
    excluded: list[Exclusion] = Field([])
    """Periods to flag, such as maintenance."""
