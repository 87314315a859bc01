"""Reprocess mass-spectrometer archives into calibrated products and paper figures.

`ionmill.dfms.process`, `ionmill.sam.process` and `ionmill.acsm.process` do it in memory, and
`ionmill.open_run` opens what the workflow has written.
"""

import os

from ionmill.common.lazy import lazy_names

__version__ = "0.3.0"

# HDF5's locks fail on NFS and Lustre. It reads this once, when netCDF4 is first imported.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

__getattr__, __dir__ = lazy_names(
    __name__,
    dfms="ionmill.dfms",
    sam="ionmill.sam",
    acsm="ionmill.acsm",
    open_run="ionmill.runs:open_run",
)
