"""Files to datasets."""

from ionmill.sam.read.telemetry import read_telemetry

__all__ = ["read_telemetry"]
