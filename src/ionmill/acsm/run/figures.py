"""Each ACSM figure by its name."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.figure import Figure

from ionmill.acsm.model.species import COLUMNS, SPECIES, TRACERS
from ionmill.acsm.present import figures, laboratory_figures, overview_figures, station_figures
from ionmill.acsm.present.sources import RESTS_ON
from ionmill.acsm.present.sources import figures as source_figures
from ionmill.common.checks import checks_of, failed_for
from ionmill.common.plotting import Drawing
from ionmill.common.provenance import is_synthetic
from ionmill.store import Store

# What draws each figure, the products that it takes, and the quantities that it shows.
_FIGURES: dict[str, tuple[Callable[..., Figure], list[str], Sequence[str]]] = {
    "station_year": (station_figures.station_year, ["species", "closure"], COLUMNS),
    "closure": (station_figures.mass_closure, ["closure"], COLUMNS),
    "time_series": (figures.time_series, ["species"], COLUMNS),
    "composition": (overview_figures.composition, ["species"], SPECIES),
    "daily_cycles": (overview_figures.daily_cycles, ["species"], SPECIES),
    "organics": (overview_figures.organics, ["species", "pmf/organics"], ("Org", *TRACERS)),
    "valve_trace": (laboratory_figures.valve_trace, ["switching"], ()),
    "salt_cycles": (laboratory_figures.salt_cycles, ["switching"], ()),
    "voltage_cycles": (laboratory_figures.voltage_cycles, ["switching"], ()),
    "corrected_chloride": (figures.corrected_chloride, ["species"], ("Chl", "Chl_default")),
    "diagnosis": (figures.chloride_diagnosis, ["species", "diagnosis"], COLUMNS),
    "calibration": (laboratory_figures.calibration_lines, ["calibration"], ()),
    "source_shares": (source_figures.shares, ["sources/sources"], RESTS_ON),
    "source_profiles": (source_figures.profiles, ["sources/sources"], RESTS_ON),
    "source_series": (source_figures.series, ["sources/sources"], RESTS_ON),
    "source_daily_cycles": (source_figures.daily_cycles, ["sources/sources"], RESTS_ON),
    "source_tracers": (source_figures.tracers, ["sources/sources"], RESTS_ON),
    "rolling_profiles": (source_figures.rolling_profiles, ["sources/sources"], RESTS_ON),
    "factor_scan": (
        source_figures.factor_scan,
        ["sources/sources", "sources/factor_scan"],
        RESTS_ON,
    ),
}


def drawing_of(name: str, store: Store) -> Drawing:
    draw, needs, shows = _FIGURES[name]
    if "sources/sources" in needs and "sources/sources" not in store:
        draw = source_figures.without_sources
    products = [store[each] for each in needs if each in store]
    # A figure that lacks its product says so, and is labelled like the rest of the run.
    synthetic = any(map(is_synthetic, products or [store["species"]]))
    failed = failed_for(shows, checks_of(store["species"], *products))
    return Drawing(partial(draw, *products), synthetic, failed)
