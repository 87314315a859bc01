"""Reprocess mass-spectrometer archives into calibrated products and paper figures."""

import sys

from ionmill.common.old_names import OldNames

__version__ = "0.1.0"

sys.meta_path.append(OldNames())
