"""From DFMS spectra to the gains and the calibration."""

from collections.abc import Sequence

import xarray as xr
from threadpoolctl import threadpool_limits

from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.read.tally import Tally
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import find_gains
from ionmill.errors import ConfigError, NoUsableInputError
from ionmill.store import Store


def add_calibration(
    store: Store, parts: Sequence[xr.Dataset], tally: Tally, settings: DfmsSettings, threads: int
) -> None:
    """Add `gains` and `calibration` to the store."""
    if not parts:
        raise tally.nothing_usable()
    try:
        store.add("gains", find_gains(parts, settings), "DFMS detector gains", parts)
        # The cores go to the masses. With BLAS on several, the last digits would depend on them.
        with threadpool_limits(1):
            calibration = calibrate(parts, store["gains"], settings, threads)
    except (ConfigError, NoUsableInputError) as error:
        if not tally.rejected:
            raise
        # Where spectra are lacking, the cause may be that their files were rejected.
        what = f"{error}\nThese {len(tally.rejected)} files of the archive could not be read:"
        raise NoUsableInputError(what, sorted(tally.rejected)) from None
    title = "The calibration of DFMS, fitted to its spectra"
    store.add("calibration", calibration, title, [store["gains"]])
