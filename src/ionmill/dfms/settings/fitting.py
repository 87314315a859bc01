"""`dfms.fit`: the calibration and the peak fit."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ionmill.common.settings import Number, Settings


class FitSettings(Settings):
    mcp_correction: Literal["forward", "division", "none"] = "forward"
    """`forward` puts the pixel gain into the model, where the ion enters; `division` divides the
    spectrum by it."""
    p0_range: tuple[Number, Number] = (225.0, 345.0)
    """Pixels between which the position of the commanded mass is sought."""
    beam_width_px: Number | None = Field(None, gt=0, lt=10)
    """Width of the ion beam on the MCP, as w in exp(-(x/w)²). Default: learned from the archive."""
    shift_prior_px: Number = Field(0.2, gt=0)
    """How far one spectrum may lie from the calibrated position (1σ), at the least."""
    width_prior: Number = Field(0.01, gt=0)
    """How far one spectrum's relative width may lie from the calibrated one (1σ)."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if not 100 <= self.p0_range[0] < self.p0_range[1] <= 412:
            raise ValueError("p0_range must rise, and lie between pixels 100 and 412")
        return self
