"""The ACSM from Python."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ionmill.acsm.ebas import write_files
from ionmill.acsm.run.steps import run_steps
from ionmill.acsm.run.tables import source_tables_of, summary_of, tables_of
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.summary import Summary
from ionmill.common.tables import Tables
from ionmill.errors import ConfigError
from ionmill.results import Results, new_store, settings_of

if TYPE_CHECKING:
    from ionmill.common.plotting import Drawing


class AcsmResults(Results):
    """The results of an ACSM, with `checks`, `tables`, `plot` and `settings`.

    Attributes
    ----------
    species : xarray.Dataset
        The concentrations of each run in µg m⁻³, with their errors (1σ) and flags. A run's time
        is its end, in UTC.
    hourly, daily : xarray.Dataset
        The means of the valid runs, in µg m⁻³.
    organics : xarray.Dataset
        The organic matrix and its errors by time and m/z, in µg m⁻³.
    sources, factor_scan : xarray.Dataset
        With the setting `sources`: the shares, profiles and series of the PMF factors, each with
        its range, and the solutions with other numbers of factors.
    diagnosis : xarray.Dataset
        Whether, and from when, the instrument gives negative chloride.
    runs : xarray.Dataset
        The files as they were read, merged in time.
    external : xarray.Dataset
        The columns of the tables under `external`, averaged over each run.
    closure : xarray.Dataset
        With `external`: the ACSM's mass beside the independent one, and their regression by month.
    level2 : xarray.Dataset
        With `ebas`: the hourly means at 273.15 K and 1013.25 hPa, as `write_ebas` writes them.
    calibration, switching : xarray.Dataset
        The calibrations and the response to the filter valve, if the settings name their data.
    """

    instrument, settings_model = "acsm", AcsmSettings

    def write_ebas(self, folder: str | Path) -> list[Path]:
        """Write the EBAS files of levels 0a, 1 and 2, one for each level and calendar year.

        Parameters
        ----------
        folder : str or pathlib.Path
            Where to put them. Their names hold the time of writing, so earlier ones stay.

        Returns
        -------
        list of pathlib.Path
            The files.

        Raises
        ------
        IonmillError
            If the results were made without the setting `ebas`.
        """
        if "level2" not in self._store:
            raise ConfigError("these results were made without acsm.ebas, which EBAS files need")
        return write_files(self._store["species"], self._store["level2"], Path(folder))

    def _summarise(self) -> Summary:
        return summary_of(self._store)

    def _tabulate(self) -> Tables:
        return tables_of(self._store, self.settings) | source_tables_of(self._store)

    def _drawing(self, name: str) -> "Drawing":
        from ionmill.acsm.run.figures import drawing_of

        return drawing_of(name, self._store)


def process(settings: AcsmSettings | None = None, **keys: Any) -> AcsmResults:
    """Reprocess an ACSM's files in memory, as the workflow does. Nothing is written.

    Parameters
    ----------
    settings : AcsmSettings, optional
        The `acsm` section of a configuration, as in `load_config("config.yaml").acsm`.
    **keys
        Keys of that section, which take the place of those in `settings`. Only `data`, a file,
        folder or glob of exports, is required.

    Returns
    -------
    AcsmResults
        The products, checks, tables and figures.

    Raises
    ------
    IonmillError
        If a setting is wrong, or no file can be used.
    """
    settings = settings_of(AcsmSettings, settings, keys)
    store = new_store(settings)
    run_steps(store, settings)
    if settings.sources:
        # Only this needs numba, which is slow to import.
        from ionmill.acsm.run.sources import add_sources

        add_sources(store, settings.sources, threads=os.cpu_count() or 1)
    return AcsmResults(store, settings)
