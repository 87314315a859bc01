"""ACSM Local, the software of a Q-ACSM: its Igor waves, and its text export of the species."""

import numpy as np

from ionmill.acsm.read.format import Format
from ionmill.acsm.read.names.catalogue import numbers
from ionmill.acsm.read.names.spelling import key_of
from ionmill.acsm.read.quantities import Rows, take_all
from ionmill.acsm.read.quantities.housekeeping import is_corrected, store_variable
from ionmill.acsm.read.times import TimeConvention
from ionmill.errors import InputError
from ionmill.formats.field import Container, Contents, Field

UTC_TIME = TimeConvention("UTC", is_igor=True)
#: The order of the values in the waves RIE and CE.
_SPECIES = ("Org", "NH4", "SO4", "NO3", "Chl")
# This wave has the response factor first. Values further apart than this are not those of runs.
_RESPONSE, _WIDEST = "Masscalib_nitrate", 30
# The columns of DAQ_matrix, and the window in m/z, as ACTRIS's error model uses them.
_PRESSURE, _MS_PER_MZ, _SCANS, _REFERENCE_PRESSURE, _MZ_WINDOW = 1, 54, 75, 85, 0.05


def _has_calibration_waves(contents: Contents) -> bool:
    if contents.container is not Container.IGOR:
        return False
    efficiency, has_others = contents.named("CE"), any(map(contents.named, ("RIE", _RESPONSE)))
    return has_others or bool(efficiency and efficiency.values.size == len(_SPECIES))


def take(rows: Rows) -> None:
    """Its calibration waves hold constants. Those in exports for SoFi have a value for each run."""
    catalogue, runs = rows.catalogue, len(rows.timed)
    take_wave = catalogue.take if rows.part.container is Container.IGOR else lambda quantity: None
    response, efficiency, rie = map(take_wave, ("response_factor", "ce", "rie"))
    is_per_run = rows.part.axis.column == "t_stop" or (response and response.values.size == runs)
    if response and key_of(response.name) == key_of(_RESPONSE):
        values = numbers(response)
        known = values[np.isfinite(values) & (values > 0)]
        if values.shape != (runs,) or len(known) < 2 or known.max() >= _WIDEST * known.min():
            store_variable(rows, "response_factor", rows.constant(values.flat[0]), response)
            del catalogue.found["response_factor"]
    count = efficiency.values.size if efficiency and efficiency.values.ndim == 1 else 0
    if count >= len(_SPECIES) and (count != runs or (count == len(_SPECIES) and not is_per_run)):
        del catalogue.found["ce"]
    take_all(rows)
    if rie and (rie.values.ndim != 1 or len(rie.values) < len(_SPECIES)):
        raise InputError(rie.path, f"RIE needs the values of {', '.join(_SPECIES)}")
    for index, name in enumerate(_SPECIES):
        if rie:
            store_variable(rows, f"rie_{name}", rows.constant(numbers(rie)[index]), rie)
        if efficiency and f"ce_{name}" not in rows.part.values and not is_corrected(rows, name):
            values = rows.constant(numbers(efficiency)[index])
            store_variable(rows, f"ce_{name}", values, efficiency)
    if "difference" in rows.part.matrices and (daq := rows.take("daq")):
        with rows.optional():
            _take_counting_times(rows, daq)


def _take_counting_times(rows: Rows, daq: Field) -> None:
    matrix, runs = numbers(daq), len(rows.timed)
    if matrix.ndim != 2 or len(matrix) != runs or matrix.shape[1] <= _SCANS:
        raise InputError(daq.path, f"{daq.name} is not {runs} runs by over {_SCANS} columns")
    rows.check_fits(daq)
    columns = np.where(np.isfinite(matrix) & (matrix > 0), matrix, np.nan)[rows.timed].T
    rows.store("dwell_time", 2 * _MZ_WINDOW * (columns[_MS_PER_MZ] / 1000) * columns[_SCANS], daq)
    if len(columns) > _REFERENCE_PRESSURE:
        rows.store("pressure_ratio", columns[_REFERENCE_PRESSURE] / columns[_PRESSURE], daq)


FORMAT = Format(
    "ACSM Local",
    marks=["mssOpen_mzcorr", "DAQ_matrix"],
    detect=_has_calibration_waves,
    times={"acsm_utc_time": UTC_TIME, "acsm_local_time": TimeConvention(is_igor=True)},
    names={"mssOpen_mzcorr": "open", "mssClosed_mzcorr": "closed"}
    | {_RESPONSE: "response_factor", "RIE": "rie", "DAQ_matrix": "daq"},
    analyser="quadrupole",
    take=take,
)
