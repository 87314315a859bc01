"""The spectra that are fitted, as ions per pixel: less their offset, and over their gain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats, Indices, days
from ionmill.dfms.model.ions import MassGroup, mass_groups
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal import selection
from ionmill.dfms.signal.gain_tables import gain_model
from ionmill.errors import NoUsableInputError


@dataclass
class Batch:
    """Spectra of one mass. The arrays run over spectrum, row and pixel."""

    group: MassGroup
    #: Row numbers in the records.
    indices: Indices
    ions: NDArray[np.float32]
    noise: Floats
    offset_step: Floats
    days_outside_gains: Floats


class Prepared:
    """What is known of each spectrum. The signals stay in `parts` until they are asked for."""

    def __init__(
        self,
        parts: Sequence[xr.Dataset],
        gains: xr.Dataset,
        settings: DfmsSettings,
        threads: int = 1,
    ) -> None:
        self.parts, self.threads = parts, threads
        self.gain = gain_model(gains, settings.fit.mcp_correction)
        self.offset = OffsetModel(settings.offset_pixels)
        self.groups = {group.mass: group for group in mass_groups(settings.ions)}
        found = selection.catalogue(parts, list(self.groups))
        at_level = found["level"] == self.gain.level
        twinned = found.duplicated(["second", "commanded_mass"], keep=False)
        #: Spectra that the archive has only at the level that is not used.
        self.at_other_level = int((~at_level & ~twinned).sum())
        found = found[at_level]
        masses = np.array(list(self.groups))
        nominal = masses[
            np.abs(found["commanded_mass"].to_numpy()[:, None] - masses).argmin(axis=1)
        ]
        # The peaks of such a spectrum lie elsewhere, by a pixel for each 0.001.
        off_nominal = np.abs(found["commanded_mass"] - nominal) > 1e-4
        self._left_out = {
            "repeats a spectrum that is used, from the same or a later version": found[
                found["repeated"]
            ],
            "its commanded mass is near a fitted one, but not equal": found[
                off_nominal & ~found["repeated"]
            ],
        }
        used = ~off_nominal & ~found["repeated"]
        self.records = found.assign(commanded_mass=nominal)[used].reset_index(drop=True)
        if self.records.empty:
            listed = ", ".join(f"{mass:g}" for mass in masses)
            reason = f"the archive has no level {self.gain.level} spectrum at m/z {listed}"
            raise NoUsableInputError(reason, self.rejected())
        self.lacking_temperature = int(self.records["temperature"].isna().sum())
        self.records["known_temperature"] = _filled_temperature(self.records)

    def rejected(self) -> list[tuple[str, str]]:
        """The products at the fitted masses that are not used, with the reason."""
        return [
            (file, reason)
            for reason, records in self._left_out.items()
            for file in selection.file_names(self.parts, records)
        ]

    def batches(self, indices: Indices | None = None) -> Iterator[Batch]:
        """All the records, or some. A row that has no gain is NaN."""
        indices = np.arange(len(self.records)) if indices is None else indices
        for rows in selection.batches(self.records.iloc[indices]):
            records = self.records.iloc[indices[rows]]
            times = records["time"].to_numpy()
            scale, outside = self.gain.ions_per_count(times, records["gain_step"].to_numpy())
            counts = selection.signals(self.parts, records)
            ions, noise, step = self.offset.remove(counts, scale, self.threads)
            self.gain.divide(ions, times)
            # Counts are whole numbers; and a noise of 0 would leave the priors no weight.
            noise = np.maximum(noise, scale / np.sqrt(12) if self.gain.level == 2 else 1e-4)
            group = self.groups[records["commanded_mass"].iloc[0]]
            yield Batch(group, indices[rows], ions, noise, step, outside)


def _filled_temperature(records: pd.DataFrame) -> Floats:
    """The magnet temperature, from the neighbours in time where it is missing or absurd."""
    day, temperature = days(records["time"].to_numpy()), records["temperature"].to_numpy()
    known = np.abs(temperature) < 100
    if not known.any():
        return np.zeros(len(records))
    return np.where(known, temperature, np.interp(day, day[known], temperature[known]))
