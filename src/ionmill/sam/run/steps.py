"""From a SAM archive to mixing ratios."""

from collections.abc import Callable

from ionmill.common.checks import record_checks
from ionmill.common.provenance import rejections
from ionmill.errors import NoUsableInputError
from ionmill.sam.calibrate.step import calibrate
from ionmill.sam.check import run_checks
from ionmill.sam.constants import ConstantSet, derived_constants, load_constants
from ionmill.sam.flag import read_level2
from ionmill.sam.measure.step import measure_archive
from ionmill.sam.retrieve.step import retrieve
from ionmill.sam.settings import SamSettings
from ionmill.store import Store


def run_steps(
    store: Store, settings: SamSettings, progress: Callable[[str], None] | None = None
) -> None:
    """Add every netCDF product to the store."""
    title = "SAM mixing ratios of the PDS level 2 archive"
    store.add("level2", read_level2(settings.archive), title)
    store.add(
        "signals", measure_archive(settings, progress=progress), "SAM peak signals of every scan"
    )
    if settings.calibration:
        store.add("calibration", calibrate(settings), "SAM constants from runs of known gas")

    signals, level2 = store["signals"], store["level2"]
    scans, results = retrieve(signals, _constants(store, settings), settings, level2)
    if "vmr" not in level2 and "vmr" not in results:
        problem = "sam.archive holds no usable level 1A, 1B or 2 file of an atmospheric experiment"
        raise NoUsableInputError(problem, rejections(level2, results, store.get("calibration")))
    record_checks(results, run_checks(scans, results, level2, settings.isotope_ratios))
    parents = [store["calibration"] if settings.constants == "derived" else None, signals, level2]
    store.add("scans", scans, "SAM scans, their flags and their mixing ratios", parents)
    title = "SAM mixing ratios of regions and experiments"
    store.add("mixing_ratios", results, title, [*parents, scans])


def _constants(store: Store, settings: SamSettings) -> ConstantSet:
    if settings.constants == "derived":
        return derived_constants(store["calibration"])
    is_fitted = settings.constants in ("cgas", "level2")
    return load_constants() if is_fitted else load_constants(settings.constants)
