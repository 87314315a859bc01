"""Where there are more ions than parents, the ions test the table of sensitivities."""

import xarray as xr

from ionmill.common.checks import Check
from ionmill.dfms.check.chance import significance
from ionmill.dfms.check.marks import density_name
from ionmill.dfms.densities.step import ions_behind

# The relative error below which an ion is fitted exactly, and so tests nothing.
_SMALLEST_ERROR = 1e-4


def fragments_explained(densities: xr.Dataset) -> Check:
    name = "fragments"
    table = densities[["unexplained", "unexplained_error"]].to_dataframe()
    table = table[table["unexplained_error"] > _SMALLEST_ERROR]
    if table.empty:
        advice = "dfms.sensitivities has no measured ion beyond those that fix the parents."
        return Check(name, "not_run", advice=advice)
    pulls = (table["unexplained"] / table["unexplained_error"]).abs()
    limit, worst = significance(len(pulls)), pulls.idxmax()
    share, error = 100 * table.loc[worst]
    doubtful = set(pulls.index[pulls > limit])
    touched = [
        density_name(parent)
        for parent, ions in ions_behind(densities).items()
        if doubtful.intersection(ions)
    ]
    advice = "A parent of this ion is missing from dfms.sensitivities, or a fraction is wrong."
    return Check(
        name,
        "fail" if doubtful else "pass",
        f"{worst} is {share:+.1f} ± {error:.1f} % from what the parents explain",
        f"{limit:.1f}σ",
        advice if doubtful else "",
        tuple(touched),
    )
