"""Files to datasets."""

from ionmill.common.lazy import lazy_names

# The Snakefile loads `periods`, and must not wait for numba and xarray.
__getattr__, __dir__ = lazy_names(__name__, read_archive="ionmill.dfms.read.archive:read_archive")
