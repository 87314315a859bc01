"""Which failed checks put a result in doubt."""

import json
from collections.abc import Iterable, Sequence

import pandas as pd
import xarray as xr

from ionmill.common.checks import Check, checks_of, failed_for
from ionmill.dfms.check.fragments import density_name
from ionmill.dfms.densities.step import ions_behind
from ionmill.dfms.model.ions import mass_name

#: By result: the names under which a check may touch it.
Dependencies = dict[str, list[str]]


def ratio_dependencies(ratios: xr.Dataset) -> Dependencies:
    return json.loads(ratios.attrs.get("rests_on", "{}"))


def ion_dependencies(ions: xr.Dataset) -> Dependencies:
    masses = ions.commanded_mass.to_series()
    return {str(ion): [str(ion), mass_name(mass)] for ion, mass in masses.items()}


def density_dependencies(densities: xr.Dataset, ions: xr.Dataset) -> Dependencies:
    of_ion, dependencies = ion_dependencies(ions), {}
    for parent, names in ions_behind(densities).items():
        behind = [each for name in names for each in of_ion.get(name, [])]
        dependencies[parent] = [density_name(parent), *behind]
    return dependencies


def marked(
    table: pd.DataFrame, column: str, dependencies: Dependencies, checks: Sequence[Check]
) -> pd.DataFrame:
    """The table with `failed_checks`, for the result that `column` names in each row."""
    failed = {
        name: "; ".join(failed_for(dependencies.get(name, [name]), checks))
        for name in table[column].unique()
    }
    return table.assign(failed_checks=table[column].map(failed).astype(str))


def failed_checks_of(
    names: Iterable[str], dependencies: Dependencies, *products: xr.Dataset
) -> list[str]:
    """The failed checks of the products that touch any of the named results."""
    quantities = [each for name in names for each in dependencies.get(name, [name])]
    return failed_for(quantities, checks_of(*products))
