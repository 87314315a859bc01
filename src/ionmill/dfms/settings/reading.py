"""`dfms.read`: which products are read, and how."""

from pydantic import Field

from ionmill.common.settings import Number, Settings


class ReadSettings(Settings):
    modes: list[int] | None = None
    """Instrument modes to read. Default: neutral gas at high resolution, which is every mode from
    200 up that ends in 2, but for 572 and the 600s."""
    usual_duration_s: Number = Field(20.0, ge=2, le=3600)
    """STOP_TIME less START_TIME in the label of a spectrum with the paper's integration time of
    19.66 s. A spectrum of another duration has integrated in proportion."""
    temperature_rows: list[str] = Field(
        ["ROSINA_DFMS_SCI_MAG_TEMPERATURE", "ROSINA_DFMS_MAGNET_TEMPERATURE"], min_length=1
    )
    """Housekeeping rows that may hold the magnet temperature. The first with a value is taken."""
    gain_step_groups: list[int] = Field([12, 15], max_length=16)
    """Gain steps at which a new pixel gain table begins, where the tables are recovered from
    level 3. `[]` for one table for all steps."""
    level2_columns: tuple[str, str] | None = None
    """Names of the level 2 columns of rows A and B. Default: the two after the pixel number."""
    level3_columns: tuple[str, str] | None = None
    """Names of the level 3 ion columns of rows A and B. Default: of pixel, mass A, ions A, mass B
    and ions B, the third and fifth."""
