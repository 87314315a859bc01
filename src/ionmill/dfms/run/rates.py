"""From the fitted chunks of a DFMS archive to flagged ion rates."""

import json
from collections.abc import Iterable, Sequence

import xarray as xr

from ionmill.common.provenance import Rejection
from ionmill.dfms.fit.example import sum_spectra
from ionmill.dfms.fit.step import collect
from ionmill.dfms.flag.locate import locate
from ionmill.dfms.flag.step import flag_spectra
from ionmill.dfms.read.tally import Tally
from ionmill.dfms.settings import DfmsSettings
from ionmill.store import Store


def add_rates(
    store: Store,
    chunks: Iterable[xr.Dataset],
    parts: Sequence[xr.Dataset],
    tally: Tally,
    settings: DfmsSettings,
) -> list[Rejection]:
    """Add `fits`, `example_spectra`, `geometry` and `ion_rates`. Return the rejected files."""
    gains, calibration = store["gains"], store["calibration"]
    fits, left_out = collect(list(chunks), gains, calibration, settings)
    passed_over = tally.counts(left_out) | json.loads(fits.attrs["passed_over"])
    fits.attrs["passed_over"] = json.dumps(passed_over)
    store.add("fits", fits, "DFMS ion rates, before the quality flags", [calibration])
    fits = store["fits"]

    example = sum_spectra(parts, gains, calibration, settings)
    store.add("example_spectra", example, "Sums of DFMS spectra, with their fits", [fits])
    title = "Distance and pointing of each DFMS spectrum"
    store.add("geometry", locate(fits, settings), title, [fits])
    geometry = store["geometry"]
    store.add("ion_rates", flag_spectra(fits, geometry, settings), "DFMS ion rates", [geometry])
    return [*tally.rejected, *left_out]
