"""Simulated DFMS spectra as PDS3 products, with their format files."""

from collections.abc import Iterator
from datetime import timedelta
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import PIXELS, pixels_from_p0
from ionmill.simulate.dfms_mission import Day

_RECORD = 80
_HOUSEKEEPING_ROWS = 245
# Name, type, first byte and bytes.
_HOUSEKEEPING = [
    ("DFMS_HOUSEKEEPING_NAME", "CHARACTER", 2, 32),
    ("DFMS_HOUSEKEEPING_STATUS", "CHARACTER", 37, 5),
    ("DFMS_HOUSEKEEPING_VALUE", "CHARACTER", 45, 15),
    ("DFMS_HOUSEKEEPING_UNIT", "CHARACTER", 63, 5),
    ("SPARE", "CHARACTER", 71, 7),
]
_LEVEL2 = [
    ("PIXELNUMBER", "ASCII_INTEGER", 1, 3),
    ("LEDA_A", "ASCII_INTEGER", 5, 12),
    ("LEDA_B", "ASCII_INTEGER", 18, 12),
    ("SPARE", "CHARACTER", 32, 46),
]
_LEVEL3 = [
    ("PIXELNUMBER", "ASCII_INTEGER", 1, 3),
    *(
        (name, "ASCII_REAL", 5 + 16 * i, 15)
        for i, name in enumerate(("MASS_A", "IONS_A", "MASS_B", "IONS_B"))
    ),
    ("SPARE", "CHARACTER", 70, 8),
]
# By level: the data table, the two format files, and the data columns.
_LAYOUTS = {
    2: ("MCP_DATA_TABLE", "DFMS_HK.FMT", "DFMS_MC_DATA.FMT", _LEVEL2),
    3: ("MCP_DATA_L3_TABLE", "DFMS_L3_HK.FMT", "DFMS_L3_DATA.FMT", _LEVEL3),
}


def volume_name(level: int) -> str:
    return f"RO-C-ROSINA-{level}-SYNTHETIC-V2.0"


def format_files(level: int) -> Iterator[tuple[str, bytes]]:
    """Path under the archive, and content."""
    _, housekeeping, data, columns = _LAYOUTS[level]
    for name, described in ((housekeeping, _HOUSEKEEPING), (data, columns)):
        keys = ("NAME", "DATA_TYPE", "START_BYTE", "BYTES")
        lines = [
            line
            for column in described
            for line in (
                "OBJECT = COLUMN",
                *(f"  {k} = {v}" for k, v in zip(keys, column, strict=True)),
                "END_OBJECT = COLUMN",
            )
        ]
        yield f"{volume_name(level)}/LABEL/{name}", _records(lines)


def listing(day: Day, level: int) -> pd.DataFrame:
    """A day's table as the products of a level give it, copies included.

    `spectrum` is the row of the day's own table.
    """
    own = day.table.assign(spectrum=np.arange(len(day.table)))
    if own["copied"].any():
        copies = own[own["copied"]]
        copies = copies.assign(time=copies["time"] + np.timedelta64(1, "s"))
        own = pd.concat([own, copies]).sort_values("time")
    if level == 2:
        return own.assign(archive_p0_a=np.nan, archive_p0_b=np.nan)
    return own.assign(
        time=own["time"].dt.floor("s"),
        # At level 3, 3 means raised noise, and the other codes grade the mass scale.
        quality=np.where(own["quality"] == 0, 3, 0),
        archive_p0_a=own["archive_p0"],
        archive_p0_b=own["archive_p0"] + 2,
    )


def products(day: Day, level: int, mode: int | None = None) -> Iterator[tuple[str, bytes]]:
    """Path under the archive, and content, of each of a day's spectra, or as of another mode."""
    signals = day.counts if level == 2 else day.level3()
    listed = listing(day, level)
    period = 6 + int(day.elapsed_days) // 28
    for spectrum in (listed.assign(mode=mode) if mode else listed).itertuples():
        time, signal = spectrum.time, signals[spectrum.spectrum]
        fraction = f"{time.microsecond // 1000:03d}" if level == 2 else "_3"
        name = f"MC_{time:%Y%m%d_%H%M%S}{fraction}_M{spectrum.mode:04d}"
        path = f"{volume_name(level)}/DATA/MTP{period:02d}/DFMS/MC/{name}.TAB"
        table = _level2_table(signal) if level == 2 else _level3_table(signal, spectrum.mass)
        yield path, _label(name, spectrum, level) + _housekeeping(spectrum, level) + table


def _label(name: str, spectrum: Any, level: int) -> bytes:
    table, housekeeping_format, data_format, columns = _LAYOUTS[level]
    # As in the archive, labels are not all of one length.
    length = 83 if spectrum.time.month % 2 else 95
    start = spectrum.time.to_pydatetime()
    stop = start + timedelta(seconds=spectrum.duration)
    precision = "milliseconds" if level == 2 else "seconds"
    lines = [
        "PDS_VERSION_ID = PDS3",
        "RECORD_TYPE = FIXED_LENGTH",
        f"RECORD_BYTES = {_RECORD}",
        f"FILE_RECORDS = {length + _HOUSEKEEPING_ROWS + PIXELS}",
        f"LABEL_RECORDS = {length}",
        f"^DFMS_HK_TABLE = {length + 1}",
        f"^{table} = {length + _HOUSEKEEPING_ROWS + 1}",
        f'DATA_SET_ID = "{volume_name(level)}"',
        f"PRODUCT_ID = {name}",
        f"INSTRUMENT_MODE_ID = M{spectrum.mode:04d}",
        f"START_TIME = {start.isoformat(timespec=precision)}",
        f"STOP_TIME = {stop.isoformat(timespec=precision)}",
        f'DATA_QUALITY_ID = "{spectrum.quality}"',
        f"SPACECRAFT_ALTITUDE = {spectrum.distance:.3f}",
        'NOTE = "SYNTHETIC DATA FROM THE IONMILL SIMULATOR, NOT A MEASUREMENT."',
    ]
    for block, rows, count, structure in (
        ("DFMS_HK_TABLE", _HOUSEKEEPING_ROWS, len(_HOUSEKEEPING), housekeeping_format),
        (table, PIXELS, len(columns), data_format),
    ):
        lines += [
            f"OBJECT = {block}",
            "  INTERCHANGE_FORMAT = ASCII",
            f"  ROWS = {rows}",
            f"  COLUMNS = {count}",
        ]
        lines += [
            f"  ROW_BYTES = {_RECORD}",
            f'  ^STRUCTURE = "{structure}"',
            f"END_OBJECT = {block}",
        ]
    return _records([*lines, "END"]) + _records([""]) * (length - len(lines) - 1)


def _housekeeping_row(name: str, value: object, unit: str = "") -> bytes:
    return _records([f'"{name:32}","{"":5}","{value!s:>15}","{unit:5}","{"":7}"'])


@cache
def _filler_rows(count: int) -> bytes:
    return b"".join(_housekeeping_row(f"SYNTHETIC_ROW_{n}", n) for n in range(count))


def _housekeeping(spectrum: Any, level: int) -> bytes:
    rows = [
        _housekeeping_row("ROSINA_DFMS_SCI_MASS", spectrum.mass),
        _housekeeping_row("ROSINA_DFMS_SCI_GAIN_OF_SPECTRUM", spectrum.step),
        _housekeeping_row("ROSINA_DFMS_SCI_MAG_TEMPERATURE", spectrum.temperature, "DegC"),
    ]
    if level == 3:
        rows += [
            _housekeeping_row("ROSINA_DFMS_SCI_SELF_PIXEL0_A", f"{spectrum.archive_p0_a:.1f}"),
            _housekeeping_row("ROSINA_DFMS_SCI_SELF_PIXEL0_B", f"{spectrum.archive_p0_b:.1f}"),
        ]
    return _filler_rows(_HOUSEKEEPING_ROWS - len(rows)) + b"".join(rows)


@cache
def _level2_parts() -> tuple[NDArray[np.uint8], NDArray[np.uint8], NDArray[np.uint8]]:
    """A table without counts; and the numbers to 9999 as text, after blanks and after zeros."""
    empty = _records([f'{pixel:3d},{"":12},{"":12},"{"":46}"' for pixel in range(1, PIXELS + 1)])
    leading = "".join(f"{number or '':4}" for number in range(10_000)).encode()
    trailing = "".join(f"{number:04d}" for number in range(10_000)).encode()
    return (
        np.frombuffer(empty, np.uint8).reshape(PIXELS, _RECORD),
        np.frombuffer(leading, np.uint8).reshape(-1, 4),
        np.frombuffer(trailing, np.uint8).reshape(-1, 4),
    )


def _level2_table(counts: NDArray[np.int32]) -> bytes:
    # Four digits at a time, for speed: a benchmark writes tens of thousands of files.
    empty, leading, trailing = _level2_parts()
    table = empty.copy()
    high, low = np.divmod(counts, 10_000)
    table[:, 8:12], table[:, 21:25] = leading.take(high, axis=0)
    table[:, 12:16], table[:, 25:29] = trailing.take(low, axis=0)
    return table.tobytes()


def _level3_table(ions: Floats, mass: float) -> bytes:
    pixels = np.arange(1, PIXELS + 1)
    scale = mass * np.exp((pixels - 286) / pixels_from_p0(np.e, 1.0))
    rows = zip(pixels.tolist(), scale.tolist(), *ions.tolist(), strict=True)
    lines = [f'{p:3d},{m:15.6f},{a:14.6E},{m:15.6f},{b:14.6E},"{"":8}"' for p, m, a, b in rows]
    # The archive writes exponents with three digits.
    return _records([line.replace("E+", "E+0").replace("E-", "E-0") for line in lines])


def _records(lines: list[str]) -> bytes:
    return "".join(f"{line:{_RECORD - 2}}\r\n" for line in lines).encode()
