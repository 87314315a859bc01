"""The `acsm` section of the configuration."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from ionmill.acsm.model.species import LARGEST_RESPONSE_FACTOR
from ionmill.acsm.settings.quality import (
    Exclusion,
    Limits,
    PmfSettings,
    Positive,
    RandomErrorSettings,
    Span,
)
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.acsm.settings.sources import SourcesSettings
from ionmill.acsm.settings.station import ClosureSettings, ExternalTables
from ionmill.common.settings import InputPath, Number, Settings, Time, Zone

Efficiency = Annotated[Number, Field(gt=0, le=1)]


def _entry_text(value: Any) -> Any:
    # YAML reads the entry `36` as a number, and an empty one as null.
    return "" if value is None else str(value) if type(value) is int else value


def _response_factor(value: float) -> float:
    if value > LARGEST_RESPONSE_FACTOR:
        raise ValueError(
            f"{value:g} is not a response factor, which is about 4e-11 A per µg m⁻³; "
            "a ToF-ACSM's ions per pg go under ionization_efficiency"
        )
    return value


def _ionization_efficiency(value: float) -> float:
    if value <= LARGEST_RESPONSE_FACTOR:
        raise ValueError(
            f"{value:g} is not an ionization efficiency in ions per pg, which is about 100; "
            "a Q-ACSM's A per µg m⁻³ go under response_factor"
        )
    return value


ResponseFactor = Annotated[Positive, AfterValidator(_response_factor)]
IonizationEfficiency = Annotated[Positive, AfterValidator(_ionization_efficiency)]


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
    response_factor: ResponseFactor | None = None
    """Q-ACSM: the response factor RF of nitrate, in A per µg m⁻³."""
    ionization_efficiency: IonizationEfficiency | None = None
    """ToF-ACSM: the ionization efficiency IE of nitrate, in ions per pg."""
    airbeam_reference: Positive | None = None
    """ToF-ACSM: the airbeam at the calibration, in ions per second."""
    rie: Rie = Rie()


class Exported(Sensitivity):
    collection_efficiency: Efficiency | None = None
    """The collection efficiency that the export already has in it."""


class Period(Sensitivity):
    start: Time
    """Each value holds for runs that end after this time, until a later period changes it."""
    rie_chl_revised: Positive | None = None
    """RIE of chloride with the revised fragmentation table."""
    collection_efficiency: Efficiency | Literal["composition"] | None = None
    """A number, or `composition`."""


class FragmentationSettings(Settings):
    table: Literal["auto", "allan", "aiken"] = "auto"
    """`auto` takes your own table, from `file` or from the `frag_*` waves beside the spectra, and
    else Allan's. `allan` and `aiken` take a built-in one."""
    file: InputPath | None = None
    """Your own table: Igor text waves, or delimited text with `mz` and `frag_*` columns."""
    edits: dict[str, dict[int, Annotated[str, BeforeValidator(_entry_text)]]] = Field({})
    """Entries to replace, by column and m/z: `frag_air: {44: "0.0008*frag_air[28]"}`."""
    time_series: InputPath | None = None
    """A table of `time` and of the factors that entries name. Linear between its rows.
    Its times follow `timezone` and `date_order`; other columns are passed over."""
    max_mz: int | None = Field(None, ge=40, le=2000)
    """Highest m/z that is summed into a species. Default: the end of the spectrum."""

    @field_validator("edits", mode="before")
    @classmethod
    def _refuse_split_entries(cls, edits: Any) -> Any:
        """YAML reads {30: 30,46} as the entry 30 and an empty entry 46."""
        columns = edits.items() if isinstance(edits, dict) else ()
        for name, entries in columns:
            pairs = list(entries.items()) if isinstance(entries, dict) else []
            for (mz, entry), (following, text) in pairwise(pairs):
                if text is None and entry is not None:
                    raise ValueError(
                        f"{name}[{mz}] seems split at its comma; put it in quotes, as "
                        f'{mz}: "{entry},{following}". To empty an entry, give it as ""'
                    )
        return edits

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
    """The keys under `acsm.valve_switching`, for `analyse_switching`.

    Parameters
    ----------
    data : str or pathlib.Path
        A file, folder or glob of 1 Hz tables, with signals in A.
    delay_s : float, default 5
        The time in s from the valve's switch until a normal scan reaches m/z 35 and 36.
    """

    data: InputPath
    """1 Hz data, one table or many: `time,valve,mz35,mz36`, and optionally `salt,vaporizer_v`."""
    delay_s: Positive = 5.0
    """How long after the valve switches a normal scan reaches m/z 35 and 36."""


class AcsmSettings(ReadingSettings):
    """The keys of the configuration's section `acsm`.

    Parameters
    ----------
    data : str or pathlib.Path
        A file, folder or glob of one instrument's exports.
    **keys
        Any other key, as listed with its unit and default in docs/configuration.md. A nested
        section may be a dict. Concentrations are in µg m⁻³, and times in UTC.
    """

    rie_chl_revised: Positive | None = None
    """This instrument's RIE of chloride with the revised table, from an NH4Cl calibration.
    Without it, or `calibration`, only default chloride is given."""
    rie_chl_revised_error: Positive | None = None
    """Its error (1σ), which becomes the systematic error of chloride."""
    collection_efficiency: Efficiency | Literal["composition"] | None = None
    """A number, or `composition` for Middlebrook et al. 2012. Default: the file's own, else 0.5."""
    composition_limit: Positive = 0.5
    """With `composition`: below this predicted NH4, in µg m⁻³, the efficiency is 0.5."""
    response_factor: ResponseFactor | None = None
    """Q-ACSM: RF of nitrate, in A per µg m⁻³. Default: from `calibration`, else the file's."""
    ionization_efficiency: IonizationEfficiency | None = None
    """ToF-ACSM: IE of nitrate, in ions per pg. Default: from `calibration`, else the file's."""
    airbeam_reference: Positive | None = None
    """ToF-ACSM: the airbeam at the calibration, in ions per second. Default: the file's."""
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
    """A table of `mz,transmission`, as factors or in per cent, in place of the file's curves."""
    fragmentation: FragmentationSettings = FragmentationSettings()
    calibration: CalibrationSettings | None = None
    """Derive RF and the RIEs from runs with NH4NO3, (NH4)2SO4 and NH4Cl."""
    valve_switching: SwitchingSettings | None = None
    """Measure how quickly m/z 35 and 36 follow the filter valve."""
    limits: Limits = Limits()
    """The limits of the flags. Default: those of ACTRIS."""
    excluded: list[Exclusion] = Field([])
    """Periods to flag, such as maintenance."""
    filter_periods: list[Span] = Field([])
    """Periods with a particle filter on the inlet. They give the detection limits."""
    external_tables: ExternalTables = ExternalTables()
    """How the tables under `external` are read, and what their columns are."""
    closure: ClosureSettings = ClosureSettings()
    """The comparison with an independent mass or volume under `external`."""
    random_errors: RandomErrorSettings = RandomErrorSettings()
    pmf: PmfSettings = PmfSettings()
    sources: SourcesSettings | None = None
    """Apportion the organics to their sources, by PMF."""
    local_timezone: Zone | None = None
    """Zone of the daily cycles. Default: `timezone`, else UTC."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        sections: list[AcsmSettings | Sensitivity] = [self, self.exported, *self.periods]
        has_factor = any(section.response_factor for section in sections)
        if has_factor and any(section.ionization_efficiency for section in sections):
            raise ValueError(
                "give response_factor (Q-ACSM) or ionization_efficiency (ToF-ACSM), not both; "
                "that holds under exported and periods too"
            )
        return self
