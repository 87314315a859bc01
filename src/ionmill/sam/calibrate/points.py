"""Mean net signals, one point for each region and mode, for the calibration and its figures."""

import numpy as np
import xarray as xr

from ionmill.common.provenance import described
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.net import net_signals
from ionmill.sam.measure.scans import ScanKind, enumerated
from ionmill.sam.model.names import M22


def region_points(scans: xr.Dataset, *, drift_correction: bool = True) -> list[xr.Dataset]:
    """The points of one run's flagged scans. A mass that some scan lacks is NaN."""
    points = []
    is_background = (scans.role.values == Role.BACKGROUND) & (scans.qc.values == 0)
    for mode, signals in net_signals(scans, drift_correction=drift_correction).items():
        background = scans.spectrum.values[is_background & (scans.kind.values == mode)].mean(0)
        for region in np.unique(signals.region):
            part = signals.select(signals.region == region)
            count, m22 = len(part.scans), part.net[:, M22]
            spectrum = scans.spectrum.values[part.scans].mean(0) - background
            variables = {
                "file": ((), str(scans.file.values[0]), described("table of the run", None)),
                "kind": ((), np.int8(mode), enumerated(ScanKind, "kind of scan")),
                "scans": ((), np.int32(count), described("number of sample scans")),
                "net": ("mass", part.net.mean(0), described("mean net signal", "s-1")),
                "net_random_error": (
                    "mass",
                    np.sqrt(part.variance.sum(0)) / count,
                    described("counting error of the sample scans", "s-1"),
                ),
                "background_error": (
                    "mass",
                    np.sqrt(part.background_variance),
                    described("error of the run's background", "s-1"),
                ),
                "m22_spread": (
                    (),
                    np.mean(m22**2) / np.mean(m22) ** 2,
                    described("mean square of m/z 22 over its squared mean"),
                ),
                "spectrum": ("mz", spectrum, described("mean net count rate", "s-1")),
            }
            points.append(xr.Dataset(variables, {"mass": scans.mass, "mz": scans.mz}))
    return points
