"""Aerosol chemical speciation monitors, after Tobler et al. 2020."""

from ionmill.common.lazy import lazy_names

__getattr__, __dir__ = lazy_names(
    __name__,
    process="ionmill.acsm.run.results:process",
    apportion="ionmill.acsm.sources.step:apportion",
    scan_factors="ionmill.acsm.sources.step:scan",
)
