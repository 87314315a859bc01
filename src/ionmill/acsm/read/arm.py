"""The netCDF files of the ARM facility."""

import re
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.read.parts import Part, says_synthetic
from ionmill.common.files import MB, read_bytes
from ionmill.errors import InputError

_NAMES = {
    "Org": "total_organics",
    "NO3": "nitrate",
    "SO4": "sulfate",
    "NH4": "ammonium",
    "Chl": "chloride",
}
_HDF5 = b"\x89HDF"
_RAW_TOF = (
    "is an HDF5 file without ARM's species. If it is a ToF-ACSM's raw file, whose layout we do not "
    "know, use nativeData.txt, or save the waves MSSD and t_stop as Igor text"
)


def is_netcdf(head: bytes) -> bool:
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5))


def read_arm_part(path: Path, head: bytes) -> Part:
    try:
        # From a disk, the missing end of a classic file would be read as zeros.
        memory = None if head.startswith(_HDF5) else read_bytes(path, 1024 * MB)
        with netCDF4.Dataset(path, memory=memory) as file:
            # Masking would hide every negative value, as valid_min is 0.
            file.set_auto_mask(False)
            return _part(file, path, head)
    except (OSError, RuntimeError, ValueError, IndexError, AttributeError, OverflowError):
        if head.startswith(_HDF5) and path.suffix.lower() in (".h5", ".hdf5"):
            raise InputError(path, _RAW_TOF) from None
        raise InputError(path, "is a netCDF file that is damaged or cut short") from None


def _part(file: Any, path: Path, head: bytes) -> Part:
    if str(getattr(file, "source", "")).startswith("ionmill"):
        raise InputError(path, "is a product of ionmill, and not an export")
    if missing := [name for name in ("time", *_NAMES.values()) if name not in file.variables]:
        if head.startswith(_HDF5) and len(missing) >= len(_NAMES):
            raise InputError(path, _RAW_TOF)
        raise InputError(path, f"is not an ARM ACSM file: it has no {', '.join(missing)}")
    part = Part(path, "ARM netCDF", _end_times(file, path))
    part.synthetic = says_synthetic(" ".join(map(str, file.__dict__.values())))
    for species, name in _NAMES.items():
        variable = file[name]
        units = str(getattr(variable, "units", ""))
        if not re.fullmatch(r"[uµμ]g ?(/ ?m\^?3| m\^?-3)", units):
            raise InputError(path, f"gives {name} in {units!r}, not in ug/m^3")
        if variable.shape != part.time.shape:
            raise InputError(path, f"does not hold one value of {name} for each time")
        # By way of the shortest decimals, so that 0.1 does not become 0.10000000149.
        values = variable[:].astype(str).astype(float)
        for code in ("missing_value", "_FillValue"):
            values[np.isin(variable[:], getattr(variable, code, np.nan))] = np.nan
        part.add(species, values)
    return part


def _end_times(file: Any, path: Path) -> NDArray[np.datetime64]:
    time = file["time"]
    bounds = file.variables.get(getattr(time, "bounds", ""))
    ends = time[:] if bounds is None else bounds[:, 1]
    if not len(ends):
        raise InputError(path, "holds no runs")
    dates = netCDF4.num2date(
        ends, time.units, only_use_cftime_datetimes=False, only_use_python_datetimes=True
    )
    return np.array(dates, dtype="datetime64[us]")
