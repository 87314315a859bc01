"""Name all that a submission lacks at once, before any work is done."""

from contextlib import suppress

import xarray as xr

from ionmill.acsm.ebas.conditions import conditions_of
from ionmill.acsm.ebas.metadata import read_metadata
from ionmill.acsm.read import read
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.acsm.settings.station import EbasSettings
from ionmill.common.files import MB, find_files
from ionmill.errors import ConfigError, IonmillError

# What is read ahead, perhaps on a cluster's login node.
_MOST_FILES, _MOST_BYTES = 400, 32 * MB


def require_inputs(settings: EbasSettings, runs: xr.Dataset | None) -> None:
    """Raise if the metadata are incomplete, or nothing gives the conditions of the runs."""
    problems = []
    try:
        read_metadata(settings.metadata)
    except IonmillError as error:
        problems.append(str(error))
    try:
        if runs is not None:
            conditions_of(runs, settings)
    except ConfigError as error:
        problems.append(str(error))
    if problems:
        raise ConfigError(". ".join(problems))


def look_ahead(settings: ReadingSettings) -> None:
    """The same before the first job, and in a dry run, if the files are quickly read."""
    assert settings.ebas
    runs = None
    if not (settings.ebas.temperature_k and settings.ebas.pressure_hpa):
        # The job that reads the files names their faults.
        with suppress(IonmillError, OSError):
            sizes = [file.stat().st_size for file in find_files(settings.data)]
            runs = (
                read(settings) if len(sizes) <= _MOST_FILES and sum(sizes) < _MOST_BYTES else None
            )
    require_inputs(settings.ebas, runs)
