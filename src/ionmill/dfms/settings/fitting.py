"""`dfms.fit`: the calibration and the peak fit."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ionmill.common.settings import Number, Settings


class LearnSettings(Settings):
    offset_pattern: bool = True
    """Fit what the offset has beside its cubic: a fixed pattern, and a smooth baseline."""
    bad_pixels: bool = True
    """Find hot and dead pixels, and leave them out of the fits."""
    peak_tail: bool = True
    """Fit the tails by which a peak departs from a double Gaussian."""
    width_by_mass: bool = True
    """Let the peaks' width differ from mass to mass."""
    dispersion_by_mass: bool = True
    """Let the pixels per unit of mass differ from mass to mass."""
    p0_scatter: bool = True
    """Fit how far p0 scatters from one spectrum to the next."""
    isotopic_companions: bool = True
    """Also fit the ions with 33S, 36S and D that come with H2S, and 36Ar+."""
    further_ions: bool = True
    """Find ions that are not listed, and fit them too."""
    satellites: bool = True
    """Fit a share of the ions that enters beside each peak: for a time, at one mass or at all."""
    memory: bool = True
    """Fit the share of the previous spectrum that stays on the detector, and subtract it."""


class FitSettings(Settings):
    mcp_correction: Literal["forward", "division", "none"] = "forward"
    """`forward` puts the pixel gain into the model, where the ion enters; `division` divides the
    spectrum by it."""
    p0_range: tuple[Number, Number] = (225.0, 345.0)
    """Pixels between which the position of the commanded mass is sought."""
    initial_widths_px: tuple[Number, Number] = (3.5, 10.5)
    """Widths of the narrow and the wide Gaussian, as w in exp(-(x/w)²), at which the calibration
    starts. They may be off by a factor of two."""
    max_iterations: int = Field(20, ge=1, le=200)
    """The most iterations of each stage of the calibration."""
    beam_width_px: Number | None = Field(None, gt=0, lt=10)
    """Width of the ion beam on the MCP, as w in exp(-(x/w)²). Default: fitted to the archive."""
    shift_prior_px: Number = Field(0.2, gt=0)
    """How far one spectrum may lie from the calibrated position (1σ), at the least."""
    width_prior: Number = Field(0.01, gt=0)
    """How far one spectrum's relative width may lie from the calibrated one (1σ)."""
    dispersion_break_mz: Number = Field(70.0, gt=0)
    """From this m/z on, the dispersion may be far from the nominal one."""
    sample_spectra: int = Field(2048, ge=16, le=16384)
    """The most spectra of a listed mass to which the calibration is fitted, spread over the
    archive. Of any other mass it takes a quarter as many."""
    linear_counts: Number = Field(1.1e7, gt=0)
    """The calibration leaves out a spectrum with more ADC counts than this in a pixel."""
    learn: LearnSettings = LearnSettings()
    """What is fitted to the archive. What is switched off is still checked."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if not 100 <= self.p0_range[0] < self.p0_range[1] <= 412:
            raise ValueError("p0_range must rise, and lie between pixels 100 and 412")
        if not 1 <= self.initial_widths_px[0] < self.initial_widths_px[1] <= 30:
            raise ValueError("initial_widths_px must rise, and lie between 1 and 30 pixels")
        return self
