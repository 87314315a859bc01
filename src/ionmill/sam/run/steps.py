"""From a SAM archive to mixing ratios, and to the gas that heated samples release."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from ionmill.common.checks import record_checks
from ionmill.common.provenance import notes, reject, rejections
from ionmill.errors import NoUsableInputError
from ionmill.sam.calibrate.step import calibrate
from ionmill.sam.check import run_checks
from ionmill.sam.constants import ConstantSet, derived_constants, load_constants
from ionmill.sam.flag import read_level2
from ionmill.sam.measure.step import measure_archive
from ionmill.sam.read.archive import find_oven_tables, parse_name
from ionmill.sam.retrieve.step import retrieve
from ionmill.sam.settings import SamSettings
from ionmill.store import Store


def run_steps(
    store: Store,
    settings: SamSettings,
    progress: Callable[[str], None] | None = None,
    threads: int = 1,
) -> None:
    """Add every netCDF product to the store."""
    title = "SAM mixing ratios of the PDS level 2 archive"
    store.add("level2", read_level2(settings.archive), title)
    thermograms, releases = _evolved_gas(settings, threads)
    # A table under a name of the archive may hold the atmosphere, if its oven stayed cold.
    unusable = [name for name, _ in rejections(releases) if not parse_name(Path(name))]
    heated = {*notes(releases, "inputs"), *unusable}
    signals = measure_archive(settings, progress=progress, heated=heated)
    store.add("signals", signals, "SAM peak signals of every scan")
    atmospheric = set(signals.file.values.tolist()) if "file" in signals else set()
    for product in (thermograms, releases):
        rejected = [one for one in rejections(product) if one[0] not in atmospheric]
        product.attrs.pop("rejected", None)
        reject(product, rejected)
    store.add("thermograms", thermograms, "SAM count rates of heated samples")
    store.add("evolved_gas", releases, "SAM releases of gas from heated samples")
    if settings.calibration:
        store.add("calibration", calibrate(settings), "SAM constants from runs of known gas")

    signals, level2 = store["signals"], store["level2"]
    scans, results = retrieve(signals, _constants(store, settings), settings, level2)
    if "vmr" not in level2 and "vmr" not in results and "counts" not in releases:
        problem = (
            "sam.archive holds no usable level 1A, 1B or 2 file of an atmospheric experiment, "
            "and no usable evolved-gas run (a .zip or .tar file must be unpacked first)"
        )
        rejected = rejections(level2, results, releases, store.get("calibration"))
        raise NoUsableInputError(problem, rejected)
    record_checks(results, run_checks(scans, results, level2, settings.isotope_ratios))
    parents = [store["calibration"] if settings.constants == "derived" else None, signals, level2]
    store.add("scans", scans, "SAM scans, their flags and their mixing ratios", parents)
    title = "SAM mixing ratios of regions and experiments"
    store.add("mixing_ratios", results, title, [*parents, scans])


def _evolved_gas(settings: SamSettings, threads: int) -> tuple[xr.Dataset, xr.Dataset]:
    found = find_oven_tables(settings.archive, settings.evolved_gas.temperature_column)
    if not found:
        return xr.Dataset(), xr.Dataset()
    from ionmill.sam.evolved.step import analyse_archive

    return analyse_archive(found, settings, threads)


def _constants(store: Store, settings: SamSettings) -> ConstantSet:
    if settings.constants == "derived":
        return derived_constants(store["calibration"])
    is_fitted = settings.constants in ("cgas", "level2")
    return load_constants() if is_fitted else load_constants(settings.constants)
