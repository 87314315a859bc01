"""DFMS from Python."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from ionmill.common.provenance import Rejection
from ionmill.common.summary import Summary
from ionmill.common.tables import Tables, rejected_table
from ionmill.dfms.aggregate import ion_series
from ionmill.dfms.check.marks import Marks
from ionmill.dfms.fit.step import fit_chunk
from ionmill.dfms.flag.by_mass import find_signal
from ionmill.dfms.read.archive import read_archive
from ionmill.dfms.read.stored import open_parts
from ionmill.dfms.read.tally import Tally
from ionmill.dfms.run.averages import add_averages
from ionmill.dfms.run.calibration import add_calibration
from ionmill.dfms.run.rates import add_rates
from ionmill.dfms.run.spectra import FittedSpectrum, Spectra
from ionmill.dfms.run.tables import summary_of, tables_of
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.settings.coadding import CoaddSettings, SpectrumSettings
from ionmill.errors import InputError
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

    def __init__(
        self,
        store: Store,
        settings: Any = None,
        rejected: Sequence[Rejection] = (),
        parts: Sequence[xr.Dataset] = (),
    ):
        super().__init__(store, settings)
        self._rejected, self._parts = rejected, parts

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

    def coadd(
        self,
        mass: float,
        period: str | tuple[Any, Any] | None = None,
        *,
        ions: Sequence[str] = (),
        mode: int | None = None,
        ignore_flags: Sequence[str] = (),
    ) -> FittedSpectrum:
        """Co-add the unflagged spectra of one mass, and give each ion's rate and upper limit.

        A mass or an ion that the run has not fitted is calibrated and fitted first, which takes
        seconds to minutes. Nothing is written.

        Parameters
        ----------
        mass : float
            The commanded mass, in u/e.
        period : str or (start, end), optional
            A name of `dfms.periods`, or two times (UTC), either of which may be None. The end is
            not in the period. By default, the whole archive.
        ions : sequence of str, optional
            Formulae of ions to look for at this mass, such as `"H2[35Cl]+"`.
        mode : int, optional
            The instrument mode. By default, the commonest among the chosen spectra.
        ignore_flags : sequence of str, optional
            Flags that do not keep a spectrum out, such as `"outside_window"`.

        Returns
        -------
        FittedSpectrum
            The mean spectrum and its fit as `data`, the table `ions`, and the method `plot`.

        Raises
        ------
        IonmillError
            If no spectrum is chosen, or an ion cannot be separated from one of the paper's.
        """
        given = {"mass": mass, "period": period, "ions": ions, "mode": mode}
        given |= {"ignore_flags": ignore_flags, "date_order": self.settings.date_order}
        return self._spectra.coadd(CoaddSettings.parse(given, "coadd"))

    def spectrum(self, mass: float, time: Any, *, ions: Sequence[str] = ()) -> FittedSpectrum:
        """The spectrum of one mass that is nearest to a time, with its fit, even if it is flagged.

        Parameters
        ----------
        mass : float
            The commanded mass, in u/e.
        time : str or datetime
            In UTC.
        ions : sequence of str, optional
            Formulae of ions to look for, as in `coadd`.

        Returns
        -------
        FittedSpectrum
            Its `title` has the spectrum's own time and flags, and `data.file` names its product.

        Raises
        ------
        IonmillError
            If the archive has no spectrum at this mass.
        """
        given = {"mass": mass, "time": time, "ions": ions, "date_order": self.settings.date_order}
        return self._spectra.single(SpectrumSettings.parse(given, "spectrum"))

    @cached_property
    def _spectra(self) -> Spectra:
        parts = open_parts([self._folder / "spectra"]) if self._folder else self._parts
        if not parts or not {"gains", "calibration", "ion_rates"} <= set(self._store):
            reason = "lacks the folder spectra, or the products made from it; run ionmill again"
            raise InputError(self._folder or "this run", reason)
        return Spectra(self._store, parts, self.settings)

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
    return process_parts(*read_archive(settings.archive, settings.read), settings)


def process_parts(parts: Sequence[xr.Dataset], tally: Tally, settings: DfmsSettings) -> DfmsResults:
    """Every step after the reader."""
    store, threads = new_store(settings), os.cpu_count() or 1
    # As in a job of the workflow, so that the last digits agree.
    with threadpool_limits(1):
        add_calibration(store, parts, tally, settings, threads)
        chunk = fit_chunk(parts, store["gains"], store["calibration"], settings, threads)
        rejected = add_rates(store, [chunk], parts, tally, settings)
        add_averages(store, settings)
    return DfmsResults(store, settings, rejected, parts)
