"""Files to datasets."""

from ionmill.common.lazy import lazy_names

# The Snakefile imports `archive`, and must not wait for NumPy.
__getattr__, __dir__ = lazy_names(
    __name__, read_telemetry="ionmill.sam.read.telemetry:read_telemetry"
)
