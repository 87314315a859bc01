"""The areas must be those of ions: none negative on average, and as noisy as their errors say."""

import numpy as np
import xarray as xr

from ionmill.common.checks import Check, grade
from ionmill.dfms.aggregate.estimators import counts
from ionmill.dfms.aggregate.measurements import Measurements
from ionmill.dfms.aggregate.pairs import Pairs
from ionmill.dfms.aggregate.ratios import Paired
from ionmill.dfms.check.chance import significance
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import DEGRADATION_ERROR
from ionmill.dfms.model.ions import BLEND_38, CS2

# An absent ion may take this share of the others at its mass, as no peak shape is exact.
_SHAPE_ERROR = 0.005
# Factors between scatter and errors. Uneven pulse heights alone add up to √2 to Poisson's scatter.
_SCATTER_WARN, _SCATTER_FAIL = 1.42, 2.0
_FEWEST_PAIRS = 20


def no_negative_area(ions: xr.Dataset, paired: Paired) -> Check:
    name = "negative areas"
    table = ions[["mean_rate", "mean_rate_error", "background", "commanded_mass"]].to_dataframe()
    table = table[table["mean_rate_error"] > 0]
    if table.empty:
        return Check(name, "not_run", advice="There is no unflagged spectrum.")
    # The coma may hold less of an ion than the spacecraft once gave off.
    area = table["mean_rate"] + table["background"]
    allowed = _SHAPE_ERROR * area.abs().groupby(table["commanded_mass"]).transform("sum")
    pulls = (area / np.hypot(table["mean_rate_error"], allowed)).to_dict()
    masses = table["commanded_mass"].to_dict()
    r = counts(paired.measured, paired.ratios[CS2].pairs, paired.coefficients["counts"].get(CS2))
    if r:
        pulls["CS2++"], masses["CS2++"] = r.value / r.error, masses.get(BLEND_38)
    limit, lowest = significance(len(pulls), sides=1), min(pulls, key=pulls.__getitem__)
    # What an ion lacks, its neighbours have been given.
    doubtful = {masses[ion] for ion, pull in pulls.items() if pull < -limit}
    advice = "The offset, a peak's position or its shape is wrong there: see the figure `pooled`."
    return Check(
        name,
        "fail" if doubtful else "pass",
        f"lowest mean: {lowest}, at {pulls[lowest]:+.1f}σ",
        f"−{limit:.1f}σ",
        advice if doubtful else "",
        tuple(ion for ion, mass in masses.items() if mass in doubtful),
    )


def scatter_matches_errors(paired: Paired) -> Check:
    """The two rows see the same gas, so what their ratios differ by is error alone."""
    name, factors, margins = "scatter", {}, {}
    for ratio_name, ratio in paired.ratios.items():
        pulls = _row_pulls(paired.measured, ratio.pairs)
        if ratio.pairs.removed is None and len(pulls) >= _FEWEST_PAIRS:
            factors[ratio_name] = float(np.sqrt(np.mean(np.square(pulls))))
            margins[ratio_name] = 1 / np.sqrt(2 * len(pulls))
    if not factors:
        lacking = f"No ratio has {_FEWEST_PAIRS} pairs that are unflagged in both rows."
        return Check(name, "not_run", advice=lacking)
    # The factor, either way, that is left when chance has been allowed for.
    sigmas = significance(len(factors))
    certain = {
        ratio: max(factor / (1 + sigmas * margins[ratio]), (1 - sigmas * margins[ratio]) / factor)
        for ratio, factor in factors.items()
    }
    worst = max(certain, key=certain.__getitem__)
    status = grade(certain[worst], warn=_SCATTER_WARN, fail=_SCATTER_FAIL)
    advice = (
        "The ions are not counted rightly: check the scale of dfms.gain_steps, and the figure "
        "`pooled`. The error of `counts` covers excess scatter; those of `wla` and of single "
        "spectra do not."
    )
    return Check(
        name,
        status,
        f"{worst}: the rows scatter by {factors[worst]:.2f}σ",
        f"a factor of {_SCATTER_WARN:.1f}, beyond chance",
        "" if status == "pass" else advice,
        paired.quantities(ratio for ratio, factor in certain.items() if factor > _SCATTER_FAIL),
    )


def _row_pulls(measured: Measurements, pairs: Pairs) -> Floats:
    """Row A's residual from the ratio less row B's, over its error, for the same two spectra."""
    rows = [pairs.take(measured.row[pairs.numerator] == row) for row in (0, 1)]
    size = measured.spectrum.max(initial=0) + 1
    keys = [size * measured.spectrum[r.numerator] + measured.spectrum[r.denominator] for r in rows]
    _, *shared = np.intersect1d(*keys, return_indices=True)
    residuals, variances = [], []
    for row, chosen in zip(rows, shared, strict=True):
        above, below = row.numerator[chosen], row.denominator[chosen]
        x, y = measured.rate[above], measured.rate[below]
        if y.sum() <= 3 * np.linalg.norm(measured.error[below]):
            return np.empty(0)
        ratio = x.sum() / y.sum()
        # Half of each ion's degradation error is random (section 2.4).
        degradation = 2 * (DEGRADATION_ERROR / 2 * x) ** 2
        variance = measured.error[above] ** 2 + (ratio * measured.error[below]) ** 2 + degradation
        # On one scale, as one row may be more sensitive than the other.
        residuals.append((x - ratio * y) / y.sum())
        variances.append(variance / y.sum() ** 2)
    with np.errstate(invalid="ignore"):
        pulls = (residuals[0] - residuals[1]) / np.sqrt(variances[0] + variances[1])
    return pulls[np.isfinite(pulls)]
