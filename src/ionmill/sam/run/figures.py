"""Each SAM figure by its name."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from ionmill.common.checks import checks_of, failed_for
from ionmill.common.plotting import Drawing
from ionmill.common.provenance import is_synthetic
from ionmill.sam.present.figure_closure import closure
from ionmill.sam.present.figure_intervals import intervals
from ionmill.sam.present.figure_pressure import m22_correction, spectra
from ionmill.sam.present.figure_seasons import mission, seasons
from ionmill.store import Store


def drawing_of(name: str, store: Store) -> Drawing:
    if name in ("thermograms", "releases"):
        return _evolved_gas_drawing(name, store)
    pressure_series = "calibration" if "calibration" in store else "scans"
    figures: dict[str, tuple[Callable[..., Figure], list[str]]] = {
        "seasons": (seasons, ["level2", "mixing_ratios"]),
        "mission": (mission, ["level2", "mixing_ratios"]),
        "closure": (closure, ["level2", "mixing_ratios"]),
        "intervals": (intervals, ["scans"]),
        "spectra": (spectra, [pressure_series]),
        "m22_correction": (m22_correction, [pressure_series]),
    }
    draw, needs = figures[name]
    products, checks = [store[each] for each in needs], checks_of(store["mixing_ratios"])
    failed = failed_for((quantity for check in checks for quantity in check.touches), checks)
    return Drawing(partial(draw, *products), any(map(is_synthetic, products)), failed)


def _evolved_gas_drawing(name: str, store: Store) -> Drawing:
    from ionmill.sam.present import figure_evolved_gas

    thermograms, releases = store["thermograms"], store["evolved_gas"]
    failed = [check.name for check in checks_of(releases) if check.status == "fail"]
    draw = partial(getattr(figure_evolved_gas, name), thermograms, releases)
    return Drawing(draw, is_synthetic(releases), failed)
