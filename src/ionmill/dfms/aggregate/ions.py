"""Every fitted ion: its mean rate over the mission, and its rate against time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described, inherit
from ionmill.dfms.aggregate.background import background_of
from ionmill.dfms.flag.by_mass import MassRates, by_mass, find_signal, ion_list, modes
from ionmill.dfms.model.arrays import Indices
from ionmill.dfms.model.ions import listed_ratios
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import ConfigError

_STRONGEST, _MOST_DRAWN = 5, 8
_DESCRIPTIONS = {
    "n": ("unflagged LEDA rows of spectra in the mean", "1"),
    "mean_rate": ("mean of the ions detected per second, less any background", "s-1"),
    "mean_rate_error": ("error of the mean from counting, the fits and the calibration", "s-1"),
    "mode": ("instrument mode of the spectra in the mean; 0 if not recorded", "1"),
    "background": ("mean background that was subtracted", "s-1"),
}


def mean_rates(rates: xr.Dataset, only: Sequence[str] | None = None) -> xr.Dataset:
    """Over both rows of the unflagged spectra of the commonest mode.

    A mass that this mode does not measure has its own commonest. With `only`, just the masses of
    those ions are averaged.
    """
    qc, mode = rates.qc.transpose("spectrum", "row").values, modes(rates)
    commonest = commonest_mode(rates)
    means = [_means(block, qc, mode, commonest) for block in by_mass(rates, only)]
    ions = ion_list(rates)
    table = pd.concat([pd.DataFrame(columns=list(_DESCRIPTIONS), dtype=float), *means])
    table = table.reindex(ions.ion.values).fillna({"n": 0, "mode": 0})
    table = table.astype({"n": np.int32, "mode": np.int32})
    for name, description in _DESCRIPTIONS.items():
        ions[name] = ("ion", table[name].to_numpy(), described(*description))
    return inherit(ions, [rates])


def commonest_mode(rates: xr.Dataset) -> int:
    """That of most unflagged spectra."""
    unflagged = (rates.qc == 0).any("row").values
    return int(np.bincount(modes(rates)[unflagged], minlength=1).argmax())


def ion_table(ions: xr.Dataset) -> pd.DataFrame:
    """The mean rates by m/z, with the columns of `ions.csv`."""
    table = ions.to_dataframe().reset_index().rename(columns={"mean_rate_error": "error"})
    table = table.drop(columns="failed_checks", errors="ignore")
    first = ["ion", "mz", "source", "n", "mean_rate", "error"]
    # Released columns keep their order, and later ones follow.
    later = [name for name in table.columns if name.startswith("measured_mz")]
    table = table[[*first, *table.columns.drop([*first, *later]), *later]]
    return table.sort_values("mz", kind="stable", ignore_index=True)


def ion_series(rates: xr.Dataset, ion: str) -> pd.DataFrame:
    """Give one ion's rate against time, with its errors and flags.

    Parameters
    ----------
    rates : xarray.Dataset
        From `flag_spectra`, or ion_rates.nc of any release.
    ion : str
        Its name in ions.csv or its formula, such as `"35Cl+"` or `"H2[34S]+"`.

    Returns
    -------
    pandas.DataFrame
        A row for each spectrum at the ion's mass and each LEDA row. `rate`, `random_error` and the
        calibration's `learned_error` (1σ) are in ions per second; `qc` is 0 where no flag is set.
        No background is subtracted.

    Raises
    ------
    IonmillError
        If the ion was not fitted.
    """
    name = find_signal(ion, rates.ion.values)
    if name is None:
        raise ConfigError(f"{ion!r:.60} is not among the fitted ions, which ions.csv lists")
    block = next(by_mass(rates, [name]))
    block = block.only(block.ions.index(name))
    columns = {
        "time": rates.time.values[block.spectra].repeat(2),
        "row": np.tile(rates.row.values, len(block.spectra)),
        "rate": block.rate.ravel(),
        "random_error": block.error.ravel(),
        "learned_error": block.calibration_error.ravel(),
        "qc": rates.qc.transpose("spectrum", "row").values[block.spectra].ravel(),
        "mode": modes(rates)[block.spectra].repeat(2),
    }
    return pd.DataFrame(columns)


def ions_to_draw(ions: xr.Dataset, settings: DfmsSettings) -> list[str]:
    """Those of `plot_ions`, or else of `ratios`, or else the strongest."""
    of_ratios = [ion.name for pair in listed_ratios(settings.ratios).values() for ion in pair]
    if wanted := settings.plot_ions or of_ratios:
        return list(dict.fromkeys(wanted))[:_MOST_DRAWN]
    return ions.mean_rate.to_series().nlargest(_STRONGEST).index.tolist()


def chosen_ions(rates: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The rates of a few ions by spectrum, row and ion, however `rates` stores them."""
    signals = dict.fromkeys(find_signal(name, rates.ion.values) for name in names)
    found = [signal for signal in signals if signal]
    blocks = list(by_mass(rates, found))
    spectra = np.sort(np.concatenate([np.arange(0), *(block.spectra for block in blocks)]))
    rate, error = np.full((2, len(spectra), rates.sizes["row"], len(found)), np.nan, np.float32)
    for block in blocks:
        at = np.searchsorted(spectra, block.spectra)
        for column in np.flatnonzero(np.isin(block.ions, found)):
            ion = found.index(block.ions[column])
            rate[at, :, ion], error[at, :, ion] = block.rate[..., column], block.error[..., column]
    dims = ("spectrum", "row", "ion")
    return xr.Dataset(
        {
            "rate": (dims, rate, described("ions detected per second", "s-1")),
            "rate_random_error": (
                dims,
                error,
                described("counting and fit errors together", "s-1"),
            ),
            "qc": rates.qc.variable.load()[spectra],
        },
        {
            "time": rates.time.variable.load()[spectra],
            "row": rates.row.variable,
            "ion": np.array(found, dtype=str),
        },
        {key: rates.attrs[key] for key in rates.attrs.keys() & {"leda_break"}},
    )


def _means(block: MassRates, qc: Indices, mode: Indices, commonest: int) -> pd.DataFrame:
    background = background_of(block, qc, mode)
    unflagged, mode = qc[block.spectra] == 0, mode[block.spectra]
    present = np.bincount(mode[unflagged.any(axis=1)], minlength=commonest + 1)
    chosen = commonest if present[commonest] else present.argmax()
    used = (unflagged & (mode == chosen)[:, None])[..., None] & np.isfinite(block.rate)

    def by_row(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=0, where=used)

    n = used.sum(axis=(0, 1))
    # An error of the offset is in the background too, and goes with it.
    by_offset = by_row(~background.known / block.seconds[:, None, None])
    by_leak = by_row(np.broadcast_to(block.total[..., None], used.shape))
    of_calibration = [
        block.calibration.of(ion).error(by_offset[:, ion], by_leak[:, ion])
        for ion in range(len(block.ions))
    ]
    variance = (by_row(block.error**2) + by_row(background.error) ** 2).sum(axis=0)
    divisor = np.where(n > 0, n, np.nan)
    columns = {
        "n": n,
        "mean_rate": by_row(block.rate - background.rate).sum(axis=0) / divisor,
        "mean_rate_error": np.hypot(np.sqrt(variance), of_calibration) / divisor,
        "mode": chosen,
        "background": by_row(background.rate).sum(axis=0) / divisor,
    }
    return pd.DataFrame(columns, index=block.ions)
