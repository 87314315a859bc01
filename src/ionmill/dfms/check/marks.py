"""Which failed checks put a result in doubt. Products, tables, figures and headlines ask here."""

import json
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.checks import checks_of, failed_for
from ionmill.common.provenance import described
from ionmill.dfms.aggregate.dependencies import rests_on
from ionmill.dfms.densities.step import ions_behind
from ionmill.dfms.model.ions import mass_name

_MARK = described("failed checks that touch it, or what it is computed from", None)


class Marks:
    """The checks that some products carry, and what each of their results is computed from."""

    def __init__(self, *products: xr.Dataset | None) -> None:
        known = [product for product in products if product is not None]
        self._checks = checks_of(*known)
        self._inputs = {name: of for each in known for name, of in _inputs_of(each).items()}

    def rests_on(self, *names: str) -> list[str]:
        return rests_on(names, self._inputs)

    def failed(self, *names: str) -> list[str]:
        """The failed checks that touch the named results, or anything that they rest on."""
        return failed_for(self.rests_on(*names), self._checks)

    def text(self, name: str) -> str:
        return "; ".join(self.failed(name))

    def on_table(self, table: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
        """The table with the column `failed_checks`. `names` has the result of each row."""
        text = {name: self.text(name) for name in names.unique()}
        return table.assign(failed_checks=names.map(text).astype(str))

    def on_product(self, product: xr.Dataset, dimension: str, names: Iterable[str]) -> xr.Dataset:
        """The product with the coordinate `failed_checks`, for the results along a dimension."""
        distinct, which = np.unique(np.array(list(names), dtype=str), return_inverse=True)
        text = np.array([self.text(name) for name in distinct.tolist()], dtype=str)[which]
        return product.assign_coords(failed_checks=(dimension, text, _MARK))


def density_name(parent: object) -> str:
    """How a check names a parent's density among the quantities that it touches."""
    return f"density of {parent}"


def _inputs_of(product: xr.Dataset) -> dict[str, list[str]]:
    """Ratios are computed from ratios and ions, densities from ions, and ions from a mass."""
    inputs = json.loads(product.attrs.get("rests_on", "{}"))
    if "parent" in product:
        inputs |= {density_name(name): ions for name, ions in ions_behind(product).items()}
    if "mean_rate" in product:
        masses = product.commanded_mass.to_series()
        inputs |= {str(ion): [mass_name(mass)] for ion, mass in masses.items()}
    return inputs
