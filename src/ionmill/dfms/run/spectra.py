"""The spectra of a finished run, co-added or one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from ionmill.common.checks import record_checks
from ionmill.common.provenance import inherit, is_synthetic
from ionmill.common.tables import labelled, with_error
from ionmill.dfms.aggregate.estimators import DETECTION_SIGMA
from ionmill.dfms.aggregate.ions import ion_table, mean_rates
from ionmill.dfms.aggregate.limits import CONFIDENCE, upper_limit
from ionmill.dfms.aggregate.spectra import coadded_spectrum
from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.check.assignment import peaks_keep_their_ions
from ionmill.dfms.check.marks import Marks
from ionmill.dfms.fit.step import fit_spectra, fitted_records
from ionmill.dfms.flag.by_mass import find_signal, ion_list, modes
from ionmill.dfms.flag.locate import locate
from ionmill.dfms.flag.quality import Quality
from ionmill.dfms.flag.step import flag_spectra
from ionmill.dfms.model.arrays import Indices, Mask
from ionmill.dfms.model.ions import PAPER_SIGNALS, mass_name, parse_ion
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.settings.coadding import CoaddSettings, SpectrumSettings
from ionmill.dfms.signal.gain_tables import gain_model
from ionmill.errors import ConfigError
from ionmill.flags import count_flags
from ionmill.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class FittedSpectrum:
    """One spectrum, or the mean of many, with its fit.

    Attributes
    ----------
    title : str
        The mass, the times and the mode.
    data : xarray.Dataset
        By LEDA row and pixel from p0: `mz` in u/e; and `signal`, `fit`, each ion's `ion_fit`, and
        the `residual` with its `error` (1σ), in ions per pixel and spectrum.
    ions : pandas.DataFrame
        A row for each ion, with the columns of ions.csv. `mean_rate`, its `error` (1σ) and its
        `upper_limit` (95 %) are in ions per second and row. `detected` is true from 3σ.
    failed_checks : list of str
        The failed checks that touch this mass or its ions.
    """

    title: str
    data: xr.Dataset
    ions: pd.DataFrame
    failed_checks: list[str]

    def plot(self) -> "Figure":
        """Draw each LEDA row with its fit, above the residuals.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ionmill.common.plotting import Drawing
        from ionmill.dfms.present.spectrum_figure import spectrum_figure

        draw = partial(spectrum_figure, self.data, self.title)
        return Drawing(draw, is_synthetic(self.data), self.failed_checks).figure()

    def __repr__(self) -> str:
        lines = [f"{self.title}{' (SYNTHETIC DATA)' if is_synthetic(self.data) else ''}"]
        for ion in self.ions.itertuples():
            rate = with_error(ion.mean_rate, ion.error)
            limit = f", not detected: under {ion.upper_limit:.2g} ({CONFIDENCE:.0%})"
            mark = f"   [FAILED CHECK: {ion.failed_checks}]" if ion.failed_checks else ""
            lines.append(f"  {ion.ion}: {rate} ions/s{'' if ion.detected else limit}{mark}")
        return "\n".join(lines)


@dataclass(frozen=True)
class _Fit:
    settings: DfmsSettings
    calibration: xr.Dataset
    rates: xr.Dataset


class Spectra:
    """A run's spectra with its fits. A mass or an ion that the run lacks is fitted on demand."""

    def __init__(self, store: Store, parts: Sequence[xr.Dataset], settings: DfmsSettings) -> None:
        self._store, self._parts = store, parts
        self._of_run = _Fit(settings, store["calibration"], store["ion_rates"])
        self._refits: dict[tuple[float, tuple[str, ...]], _Fit] = {}

    def coadd(self, choice: CoaddSettings) -> FittedSpectrum:
        start, end = choice.edges(self._of_run.settings.periods)
        fit = self._fit_of(choice.mass, choice.ions)
        rates, times, mode = fit.rates, fit.rates.time.values, modes(fit.rates)
        at_mass = rates.commanded_mass.values == choice.mass
        wanted = at_mass & (times >= np.datetime64(start)) & (times < np.datetime64(end))
        wanted &= choice.mode is None or mode == choice.mode
        qc = rates.qc.transpose("spectrum", "row").values & ~_bits(choice.ignore_flags)
        unflagged = wanted[:, None] & (qc == 0)
        if not unflagged.any():
            raise ConfigError(f"coadd: {_why_none(rates, at_mass, wanted)}")
        # The rates of two modes cannot be compared.
        commonest = np.bincount(mode[unflagged.any(axis=1)]).argmax()
        used = unflagged & (mode == commonest)[:, None]
        first, last = np.datetime_as_string(times[used.any(axis=1)][[0, -1]], "m")
        title = f"{mass_name(choice.mass)}, {first} to {last}, mode {commonest}"
        return self._fitted(fit, choice.mass, qc, used, title)

    def single(self, choice: SpectrumSettings) -> FittedSpectrum:
        fit = self._fit_of(choice.mass, choice.ions)
        rates = fit.rates
        at_mass = np.flatnonzero(rates.commanded_mass.values == choice.mass)
        nearest = at_mass[np.abs(rates.time.values[at_mass] - np.datetime64(choice.time)).argmin()]
        qc = rates.qc.transpose("spectrum", "row").values.copy()
        flags = [name for name, count in count_flags(rates.qc[nearest]).items() if count]
        time = np.datetime_as_string(rates.time.values[nearest], "s")
        title = f"{mass_name(choice.mass)}, {time}, mode {modes(rates)[nearest]}"
        title += f", flagged: {', '.join(flags)}" if flags else ""
        qc[nearest], used = 0, np.zeros(qc.shape, bool)
        used[nearest] = True
        found = self._fitted(fit, choice.mass, qc, used, title)
        found.data.attrs["file"] = str(rates.file[nearest].values)
        return found

    def _fitted(
        self, fit: _Fit, mass: float, qc: Indices, used: Mask, title: str
    ) -> FittedSpectrum:
        gains, rates, chosen = self._store["gains"], fit.rates, used.any(axis=1)
        gain = gain_model(gains, fit.settings.fit.mcp_correction)
        records = fitted_records(self._parts, gain, fit.calibration, [mass]).records
        # Stored times are rounded.
        times = pd.Index(records["time"].to_numpy("datetime64[ns]"))
        wanted = rates.time.values[chosen].astype("datetime64[ns]")
        places = times.get_indexer(wanted, "nearest", tolerance=pd.Timedelta(1, "s"))
        if (places < 0).any():
            raise ConfigError("the folder dfms/spectra lacks some spectra; run ionmill again")
        data = coadded_spectrum(
            self._parts, records.iloc[places], used[chosen], gains, fit.calibration, fit.settings
        )

        # This flag keeps the other spectra out of the mean, and lets them show the background.
        narrowed = rates.qc.transpose("spectrum", "row").copy(
            data=np.where(used, 0, qc | Quality.OUTSIDE_WINDOW)
        )
        ions = mean_rates(rates.assign(qc=narrowed), data.ion.values.tolist())
        # The checks of a new calibration take the place of the run's.
        marks = Marks(self._store.get("ions"), ions)
        table = ion_table(ions).query("commanded_mass == @mass").reset_index(drop=True)
        table["detected"] = table["mean_rate"] > DETECTION_SIGMA * table["error"]
        table["upper_limit"] = list(map(upper_limit, table["mean_rate"], table["error"]))
        table = marks.on_table(table, table["ion"])
        table = labelled({"ions": table}, is_synthetic(rates))["ions"]
        failed = marks.failed(mass_name(mass), *data.ion.values.tolist())
        return FittedSpectrum(title, inherit(data, [rates]), table, failed)

    def _fit_of(self, mass: float, ions: Sequence[str]) -> _Fit:
        for name in ions:
            if (own := parse_ion(name).nominal_mz) != mass:
                raise ConfigError(f"{name} is at m/z {own:g}, not at {mass:g}")
        fitted = ion_list(self._of_run.rates)
        lacking = tuple(name for name in ions if not find_signal(name, fitted.ion.values))
        if not lacking and mass in fitted.commanded_mass.values:
            return self._of_run
        if (mass, tuple(ions)) not in self._refits:
            self._refits[mass, tuple(ions)] = self._refit(mass, ions)
        return self._refits[mass, tuple(ions)]

    def _refit(self, mass: float, ions: Sequence[str]) -> _Fit:
        """As a run would that had the mass in `dfms.masses`, and the ions in `dfms.ions`."""
        present = np.unique(np.concatenate([part.commanded_mass.values for part in self._parts]))
        if not np.isclose(present, mass).any():
            masses = ", ".join(f"{each:g}" for each in present)
            raise ConfigError(f"the archive has no spectrum at m/z {mass:g}, only at {masses}")
        run, gains, parts = self._of_run.settings, self._store["gains"], self._parts
        # A survey is repeated only where no chlorine tells the position of the peaks.
        is_anchored = any(name in self._of_run.rates.ion for name in PAPER_SIGNALS)
        changes = {"masses": [mass], "ions": [*run.ions, *ions]}
        settings = run.model_copy(update=changes | {"survey": run.survey and not is_anchored})
        with threadpool_limits(1):
            calibration = calibrate(parts, gains, settings)
            fits, _ = fit_spectra(parts, gains, calibration, settings)
        if mass not in fits.commanded_mass.values:
            raise ConfigError(f"no spectrum at m/z {mass:g} is of level {int(gains.level)}")
        rates = flag_spectra(fits, locate(fits, settings), settings)
        record_checks(rates, [peaks_keep_their_ions(rates)])
        return _Fit(settings, calibration, rates)


def _bits(flags: Sequence[str]) -> int:
    known = {str(flag.name).lower(): flag.value for flag in Quality}
    if unknown := [name for name in flags if name.lower() not in known]:
        raise ConfigError(f"coadd: there is no flag {unknown[0]!r:.60}; known: {', '.join(known)}")
    return sum({known[name.lower()] for name in flags})


def _why_none(rates: xr.Dataset, at_mass: Mask, wanted: Mask) -> str:
    if wanted.any():
        flags = ", ".join(name for name, count in count_flags(rates.qc[wanted]).items() if count)
        return f"all {wanted.sum()} spectra are flagged ({flags}); see the argument ignore_flags"
    first, last = np.datetime_as_string(rates.time.values[at_mass][[0, -1]], "m")
    known = ", ".join(map(str, np.unique(modes(rates)[at_mass])))
    return f"no spectrum is chosen; those of this mass run from {first} to {last}, in mode {known}"
