"""The keys of `acsm.sources`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ionmill.acsm.settings.quality import Positive
from ionmill.common.settings import InputPath, Number, Settings

MAX_FACTORS = 20


def _as_text(value: Any) -> Any:
    """YAML reads the name 1 as a number."""
    return str(value) if type(value) is int else value


Name = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Factors = Annotated[int, Field(ge=1, le=MAX_FACTORS)]
AValue = Annotated[Number, Field(ge=0, le=1)]
Hours = Annotated[list[Annotated[int, Field(ge=0, le=23)]], Field(min_length=1)]


class Criterion(Settings):
    factor: Name
    """The factor that is tested, by one of `tracer`, `hours` and `mz`."""
    tracer: Name | None = None
    """Test its correlation r with this column of `acsm.external`, or with NO3, SO4, NH4 or Chl."""
    hours: Hours | None = None
    """Test its mean in these local hours, as in `[12, 13]`, over that in `against_hours`."""
    against_hours: Hours | None = None
    """Default: all other hours."""
    mz: Number | None = None
    """Test the share of the fitted signal at this m/z that it explains."""
    at_least: Number
    """The lowest value with which a fit is kept."""

    @model_validator(mode="after")
    def _check_one_test(self) -> Self:
        if sum(each is not None for each in (self.tracer, self.hours, self.mz)) != 1:
            raise ValueError("give one of tracer, hours and mz")
        if self.against_hours and not self.hours:
            raise ValueError("against_hours goes with hours")
        return self


class SourcesSettings(Settings):
    factors: Factors
    """The number of factors, the anchored ones included."""
    anchors: InputPath | None = None
    """Reference profiles: a table or workbook with `mz`, then a column for each anchored factor,
    named as it; or Igor text of the AMS spectral database. A folder or glob names several files."""
    references: dict[Name, Name] = Field({})
    """Take only these columns or waves of `anchors`, under these names: `{HOA: HOA_Paris}`."""
    a: AValue | dict[Name, AValue] = 0.1
    """How far each m/z of an anchored profile may depart from its reference, as a share of it.
    One number, or one for each anchor: `{HOA: 0.1, BBOA: 0.3}`."""
    names: list[Name] = Field([])
    """Names for the free factors, in their order. Default: `free_1`, `free_2` and so on."""
    order_by_mz: Number = 44
    """Free factors are ordered by their share at this m/z, the largest first. If the matrix lacks
    it, its strongest column serves."""
    starts: int = Field(10, ge=1, le=1000)
    """Random starts, of which that with the least Q is taken."""
    seed: int = Field(0, ge=0)
    """Of the starts and the resampling."""
    robust: bool = True
    """Weight down the residuals beyond `outlier_limit`."""
    outlier_limit: Annotated[Number, Field(ge=1)] = 4.0
    """In errors."""
    max_iterations: int = Field(5000, ge=1, le=1_000_000)
    """A fit that needs more has not converged."""
    resamples: int = Field(50, ge=2, le=10_000)
    """Fits to resampled runs: for the errors of one solution, or in each rolling window."""
    scan: tuple[Factors, Factors] | None = None
    """The fewest and the most factors of the scan. Default: from 1 to two more than `factors`."""
    window_days: Annotated[Number, Field(ge=0.5, le=3660)] | None = None
    """Rolling PMF, with a window of this length. Default: one solution for all runs."""
    shift_days: Annotated[Positive, Field(ge=0.1, le=3660)] = 1.0
    """Rolling PMF: from one window to the next."""
    random_a: bool = True
    """Rolling PMF: each fit draws each a-value evenly between 0 and `a`."""
    criteria: list[Criterion] = Field([])
    """Rolling PMF drops the fits that miss one of these. One solution is checked by them."""
    jobs: int = Field(8, ge=1, le=500)
    """Rolling PMF: the number of Snakemake jobs that share the windows. No result depends on it."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.scan and self.scan[0] > self.scan[1]:
            raise ValueError("scan must give the fewest factors first")
        if self.window_days and self.shift_days > self.window_days:
            raise ValueError("shift_days is longer than window_days, which would leave runs out")
        return self
