"""Simulated DFMS spectra as PDS3 products, with their format files."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.dfms.model.detector import PIXELS, pixels_from_p0
from ionmill.simulate.dfms_mission import START, Day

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


def products(day: Day, level: int, mode: int = 222) -> Iterator[tuple[str, bytes]]:
    """Path under the archive, and content, of each of a day's spectra."""
    tables = _level2_tables(day.counts) if level == 2 else _level3_tables(day)
    for spectrum, table in zip(day.table.itertuples(), tables, strict=True):
        time = spectrum.time
        fraction = f"{time.microsecond // 1000:03d}" if level == 2 else "_3"
        name = f"MC_{time:%Y%m%d_%H%M%S}{fraction}_M{mode:04d}"
        period = 6 + (time - pd.Timestamp(START)).days // 28
        path = f"{volume_name(level)}/DATA/MTP{period:02d}/DFMS/MC/{name}.TAB"
        yield path, _label(name, spectrum, level, mode) + _housekeeping(spectrum) + table


def _label(name: str, spectrum: Any, level: int, mode: int) -> bytes:
    table, housekeeping_format, data_format, columns = _LAYOUTS[level]
    # As in the archive, labels are not all of one length.
    length = 83 if spectrum.time.month % 2 else 95
    start = spectrum.time.isoformat(timespec="milliseconds" if level == 2 else "seconds")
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
        f"INSTRUMENT_MODE_ID = M{mode:04d}",
        f"START_TIME = {start}",
        f"STOP_TIME = {(pd.Timestamp(start) + pd.Timedelta(20, 's')).isoformat()}",
        f'DATA_QUALITY_ID = "{spectrum.quality if level == 2 else 3 - spectrum.quality}"',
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
def _filler_rows() -> bytes:
    return b"".join(
        _housekeeping_row(f"SYNTHETIC_ROW_{n}", n) for n in range(_HOUSEKEEPING_ROWS - 3)
    )


def _housekeeping(spectrum: Any) -> bytes:
    return (
        _filler_rows()
        + _housekeeping_row("ROSINA_DFMS_SCI_MASS", spectrum.mass)
        + _housekeeping_row("ROSINA_DFMS_SCI_GAIN_OF_SPECTRUM", spectrum.step)
        + _housekeeping_row("ROSINA_DFMS_SCI_MAG_TEMPERATURE", spectrum.temperature, "DegC")
    )


def _level2_tables(counts: NDArray[np.int32]) -> Iterator[bytes]:
    empty = _records([f'{pixel:3d},{"":12},{"":12},"{"":46}"' for pixel in range(1, PIXELS + 1)])
    table = np.frombuffer(empty, np.uint8).reshape(PIXELS, _RECORD).copy()
    powers = 10 ** np.arange(9, -1, -1, dtype=np.int32)
    for spectrum in counts:
        # Digit by digit, for speed: a benchmark writes 100,000 files.
        leading = spectrum[..., None] // powers
        digits = np.where(leading > 0, leading % 10 + ord("0"), ord(" "))
        table[:, 6:16], table[:, 19:29] = digits
        yield table.tobytes()


def _level3_tables(day: Day) -> Iterator[bytes]:
    pixels = np.arange(1, PIXELS + 1)
    outer = ((pixels >= 10) & (pixels <= 180)) | ((pixels >= 380) & (pixels <= 500))
    for mass, counts, per_ion in zip(
        day.table["mass"], day.counts, day.counts_per_ion, strict=True
    ):
        offsets = [
            np.polynomial.Polynomial.fit(pixels[outer], row[outer], 3)(pixels) for row in counts
        ]
        scale = mass * np.exp((pixels - 286) / pixels_from_p0(np.e, 1.0))
        rows = zip(
            pixels.tolist(), scale.tolist(), *((counts - offsets) / per_ion).tolist(), strict=True
        )
        yield _records(
            [f'{p:3d},{m:15.6f},{a:15.6E},{m:15.6f},{b:15.6E},"{"":8}"' for p, m, a, b in rows]
        )


def _records(lines: list[str]) -> bytes:
    return "".join(f"{line:{_RECORD - 2}}\r\n" for line in lines).encode()
