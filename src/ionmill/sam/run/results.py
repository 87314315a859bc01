"""SAM from Python."""

from typing import TYPE_CHECKING, Any

from ionmill.common.summary import Summary
from ionmill.common.tables import Tables
from ionmill.results import Results, new_store, settings_of
from ionmill.sam.run.steps import run_steps
from ionmill.sam.run.tables import summary_of, tables_of
from ionmill.sam.settings import SamSettings

if TYPE_CHECKING:
    from ionmill.common.plotting import Drawing


class SamResults(Results):
    """The results of Curiosity SAM, with `checks`, `tables`, `plot` and `settings`.

    Attributes
    ----------
    mixing_ratios : xarray.Dataset
        Volume mixing ratios (mole fractions, 0 to 1) of each region and experiment, with their
        random and systematic errors (1σ).
    scans : xarray.Dataset
        Each scan, with its flags and mixing ratios.
    signals : xarray.Dataset
        The peak signals of every scan, in counts per second.
    level2 : xarray.Dataset
        The SAM team's mixing ratios, from the level 2 files of the archive.
    thermograms : xarray.Dataset
        The count rates (counts per second) of each evolved-gas run, by m/z and scan, with the
        oven's temperature (°C).
    evolved_gas : xarray.Dataset
        Each release of gas at each m/z: its peak temperature (°C) and its counts, with errors (1σ).
    calibration : xarray.Dataset
        The constants that the calibration runs give, if the settings name any.
    """

    instrument, settings_model = "sam", SamSettings

    def _summarise(self) -> Summary:
        return summary_of(self._store)

    def _tabulate(self) -> Tables:
        return tables_of(self._store)

    def _drawing(self, name: str) -> "Drawing":
        from ionmill.sam.run.figures import drawing_of

        return drawing_of(name, self._store)


def process(settings: SamSettings | None = None, **keys: Any) -> SamResults:
    """Reprocess a SAM archive in memory, as the workflow does. Nothing is written.

    Parameters
    ----------
    settings : SamSettings, optional
        The `sam` section of a configuration, as in `load_config("config.yaml").sam`.
    **keys
        Keys of that section, which take the place of those in `settings`. Only `archive`, the
        folder of the PDS files or testbed tables, is required.

    Returns
    -------
    SamResults
        The products, checks, tables and figures.

    Raises
    ------
    IonmillError
        If a setting is wrong, or no file can be used.
    """
    settings = settings_of(SamSettings, settings, keys)
    store = new_store(settings)
    run_steps(store, settings)
    return SamResults(store, settings)
