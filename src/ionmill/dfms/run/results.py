"""DFMS from Python."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from ionmill.common.provenance import Rejection
from ionmill.common.summary import Summary
from ionmill.common.tables import Tables, rejected_table
from ionmill.dfms.aggregate import ion_series
from ionmill.dfms.check.marks import Marks
from ionmill.dfms.fit.step import fit_chunk
from ionmill.dfms.flag.by_mass import find_signal
from ionmill.dfms.read.archive import read_archive
from ionmill.dfms.run.averages import add_averages
from ionmill.dfms.run.calibration import add_calibration
from ionmill.dfms.run.rates import add_rates
from ionmill.dfms.run.tables import summary_of, tables_of
from ionmill.dfms.settings import DfmsSettings
from ionmill.results import Results, new_store, settings_of
from ionmill.store import Store

if TYPE_CHECKING:
    from ionmill.common.plotting import Drawing


class DfmsResults(Results):
    """The results of Rosetta DFMS, with `checks`, `tables`, `plot` and `settings`.

    Attributes
    ----------
    ratios : xarray.Dataset
        Each ratio by subset, LEDA row and estimator, with its errors (1σ).
    binned_ratios : xarray.Dataset
        The ratios of areas in bins of time, distance and heliocentric distance, with errors (1σ).
    ion_rates : xarray.Dataset
        The rate of each ion in each spectrum and row, in ions per second, with errors and flags.
    ions : xarray.Dataset
        Every fitted ion, with its mean rate in ions per second.
    pairs : xarray.Dataset
        The pairs of spectra behind the ratios.
    densities : xarray.Dataset
        Neutral densities in cm⁻³, if the settings name sensitivities.
    gains, calibration, fits, geometry, example_spectra, ion_series : xarray.Dataset
        What the steps on the way gave.
    """

    instrument, settings_model = "dfms", DfmsSettings

    def __init__(self, store: Store, settings: Any = None, rejected: Sequence[Rejection] = ()):
        super().__init__(store, settings)
        self._rejected = rejected

    def ion(self, name: str) -> pd.DataFrame:
        """One ion's rates, errors and flags.

        Parameters
        ----------
        name : str
            The ion as the product `ions` lists it, such as `"35Cl+"`.

        Returns
        -------
        pandas.DataFrame
            A row for each spectrum at the ion's mass and each LEDA row. `rate` and its errors (1σ)
            are in ions per second, and `qc` is 0 where no flag is set. No background is subtracted.
            `failed_checks` names the failed checks that touch the ion.

        Raises
        ------
        IonmillError
            If the ion was not fitted.
        """
        series, signal = (
            ion_series(self.ion_rates, name),
            find_signal(name, self.ion_rates.ion.values),
        )
        marks = Marks(self.ion_rates, self._store.get("ions"))
        return series.assign(failed_checks=marks.text(signal or name))

    def _summarise(self) -> Summary:
        return summary_of(self._store)

    def _tabulate(self) -> Tables:
        return tables_of(self._store) | {"rejected": rejected_table(self._rejected)}

    def _drawing(self, name: str) -> "Drawing":
        from ionmill.dfms.run.figures import drawing_of

        return drawing_of(name, self._store, self.settings)


def process(settings: DfmsSettings | None = None, **keys: Any) -> DfmsResults:
    """Reprocess a DFMS archive in memory, as the workflow does. Nothing is written.

    Every spectrum is held in memory, at 4 kB each. For a whole mission, use `ionmill run`.

    Parameters
    ----------
    settings : DfmsSettings, optional
        The `dfms` section of a configuration, as in `load_config("config.yaml").dfms`.
    **keys
        Keys of that section, which take the place of those in `settings`. Only `archive`, the
        folder or packed volume of the PDS3 products, is required.

    Returns
    -------
    DfmsResults
        The products, checks, tables and figures.

    Raises
    ------
    IonmillError
        If a setting is wrong, or no file can be used.
    """
    settings = settings_of(DfmsSettings, settings, keys)
    settings.check_formulae()
    store, threads = new_store(settings), os.cpu_count() or 1
    parts, tally = read_archive(settings.archive, settings.read)
    # As in a job of the workflow, so that the last digits agree.
    with threadpool_limits(1):
        add_calibration(store, parts, tally, settings, threads)
        chunk = fit_chunk(parts, store["gains"], store["calibration"], settings, threads)
        rejected = add_rates(store, [chunk], parts, tally, settings)
        add_averages(store, settings)
    return DfmsResults(store, settings, rejected)
