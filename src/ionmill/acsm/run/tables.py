"""The tables and the summary of an ACSM run."""

import json

import pandas as pd

from ionmill.acsm.aggregate import daily_cycles
from ionmill.acsm.present import tables
from ionmill.acsm.present.sources.summary import with_sources
from ionmill.acsm.present.sources.tables import source_tables
from ionmill.acsm.present.summary import summarise, with_station
from ionmill.acsm.read import files_table
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.fragmentation_tables import chloride_table
from ionmill.common.checks import checks_of
from ionmill.common.provenance import Rejection, is_synthetic, rejections, with_provenance
from ionmill.common.summary import Summary
from ionmill.common.tables import PaperTable, Tables, labelled, rejected_table, with_failed_checks
from ionmill.store import Store


def tables_of(store: Store, settings: AcsmSettings) -> Tables:
    runs, species = store["runs"], store["species"]
    conflicts = json.loads(runs.attrs["conflicts"])
    of_runs = {
        "conflicts": pd.DataFrame(conflicts, columns=["time", "kept", "dropped", "differences"]),
        "files": files_table(runs),
        "species": tables.species_table(species),
        "hourly": tables.means_table(store["hourly"]),
        "daily": tables.means_table(store["daily"]),
        "coverage": tables.coverage_table(species),
        "daily_cycles": with_failed_checks(daily_cycles(species), checks_of(species), "species"),
        **_for_paper("table1", chloride_table(runs, settings)),
        **_for_paper("statistics", tables.statistics_table(species, settings)),
        **_for_paper("diagnosis", tables.diagnosis_table(store["diagnosis"])),
    }
    if settings.logbook:
        of_runs["logbook"] = tables.logbook_table(species)
    if "closure" in store:
        of_runs["closure"] = tables.closure_table(store["closure"])
    every = labelled(of_runs, is_synthetic(species))
    if (calibration := store.get("calibration")) is not None:
        means = _for_paper("calibration", tables.calibration_means(calibration))
        each = {"calibrations": tables.calibration_table(calibration)}
        every |= labelled({**each, **means}, is_synthetic(calibration))
    if (switching := store.get("switching")) is not None:
        overview = _for_paper("switching", tables.switching_overview(switching))
        each = {"switching": tables.switching_table(switching)}
        every |= labelled({**each, **overview}, is_synthetic(switching))
    return every | {"rejected": rejected_table(_rejected(store))}


def source_tables_of(store: Store) -> Tables:
    sources = store.get("sources/sources")
    return {} if sources is None else source_tables(sources, store["sources/factor_scan"])


def summary_of(store: Store) -> Summary:
    names = ("species", "diagnosis", "calibration", "switching")
    species, diagnosis, calibration, switching = map(store.get, names)
    assert species is not None and diagnosis is not None
    rejected, runs = len(_rejected(store)), store["runs"]
    summary = summarise(species, diagnosis, calibration, switching, rejected, runs)
    summary = with_station(summary, species, store.get("closure"), store.get("level2"))
    if "sources/sources" in store:
        summary = with_sources(summary, store["sources/sources"])
    later = store["pmf/organics"], store.get("level2")
    return with_provenance(summary, species, diagnosis, calibration, switching, *later)


def _for_paper(name: str, table: pd.DataFrame) -> dict[str, PaperTable]:
    return {f"tables/{name}": PaperTable(tables.CAPTIONS[name], table, table)}


def _rejected(store: Store) -> list[Rejection]:
    return rejections(*map(store.get, ("runs", "calibration", "switching", "external")))
