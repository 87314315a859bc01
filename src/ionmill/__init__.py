"""Reprocess mass-spectrometer archives into calibrated products and paper figures."""

import os
import sys

from ionmill.common.old_names import OldNames

__version__ = "0.2.0"

# HDF5's locks fail on NFS and Lustre. It reads this once, when netCDF4 is first imported.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
sys.meta_path.append(OldNames())
