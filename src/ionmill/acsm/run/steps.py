"""From a station's files to species, their means and the organic matrix."""

from ionmill.acsm import ebas
from ionmill.acsm.aggregate import aggregate
from ionmill.acsm.calibrate.step import calibrate
from ionmill.acsm.calibrate.switching import analyse_switching
from ionmill.acsm.check import check
from ionmill.acsm.check.diagnose import diagnose
from ionmill.acsm.closure import compare_masses
from ionmill.acsm.flag import flag
from ionmill.acsm.pmf import organic_matrix
from ionmill.acsm.quantify import quantify
from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.checks import record_checks
from ionmill.store import Store


def run_steps(store: Store, settings: AcsmSettings) -> None:
    """Add every netCDF product to the store."""
    runs = read(settings)
    if settings.ebas:
        ebas.require_inputs(settings.ebas, runs)
    store.add("runs", runs, "ACSM runs as read, merged in time")
    runs = store["runs"].load()
    if settings.calibration:
        spectra = settings.calibration.spectra
        salts = read(settings, spectra) if spectra else runs
        store.add("calibration", calibrate(salts, settings), "ACSM calibrations", [salts])
    if settings.valve_switching:
        title = "Response of an ACSM to the filter valve"
        store.add("switching", analyse_switching(settings.valve_switching), title)

    if settings.external:
        from ionmill.acsm.external import average_external

        store.add("external", average_external(runs, settings), "Other instruments, by ACSM run")

    calibration, external = store.get("calibration"), store.get("external")
    species = flag(quantify(runs, settings, calibration), settings, calibration, external)
    closure = compare_masses(species, external, settings.closure)
    record_checks(species, check(runs, species, settings, closure))
    store.add("species", species, "ACSM species", [runs, calibration, external])
    species = store["species"]
    if settings.external:
        store.add("closure", closure, "Mass closure of the ACSM", [species])
    if settings.ebas:
        store.add("level2", ebas.level2(species, settings.ebas), "EBAS level 2", [species])
    matrix = organic_matrix(runs, species, settings)
    store.add("pmf/organics", matrix, "ACSM organics for PMF", [species])
    store.add("hourly", aggregate(species, "hour"), "ACSM species, mean of each hour", [species])
    store.add("daily", aggregate(species, "day"), "ACSM species, mean of each day", [species])
    store.add("diagnosis", diagnose(species, settings), "Diagnosis of ACSM chloride", [species])
