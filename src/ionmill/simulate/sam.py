"""Write a synthetic SAM archive and calibration runs, in the formats of the PDS volume."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ionmill.common.files import write_text
from ionmill.common.summary import PLANTED_FILE
from ionmill.sam.model.names import LABELS
from ionmill.sam.model.season import solar_longitude
from ionmill.simulate.sam_oven import SAMPLE, Heating, heat, write_testbed_table
from ionmill.simulate.sam_qms import Floats, Run, Stream, detect, stream

NOTE = "SYNTHETIC DATA, NOT A MEASUREMENT: simulated by ionmill"
#: The paper's Table 3, with CO2 making up the rest.
MARS = {"CO2": 0.956521, "Ar": 0.0207, "N2": 0.0203, "O2": 0.00173, "CO": 0.000749}
#: The demo's air is made up, so that nobody takes its results for a reproduction of the paper.
PLANTED = {"CO2": 0.9555, "Ar": 0.0175, "N2": 0.0245, "O2": 0.0014, "CO": 0.0011}
#: The calibration gas. It is the `composition` of config/demo.yaml.
MIXTURE = {"CO2": 0.945, "Ar": 0.02, "N2": 0.025, "O2": 0.005, "CO": 0.005}
OVEN_RUN = "oven1"
_RELEASE_NAMES = ("H₂O (m/z 18)", "O₂ (m/z 32)", "SO₂ (m/z 64)", "CO₂ (m/z 44)")
_LANDING_CLOCK, _SOL_SECONDS = 397_502_000, 88_775.244
_LEVEL2_ERRORS = {"CO2": 0.03, "Ar": 0.0005, "N2": 0.0006, "O2": 9e-5, "CO": 7e-5}
_COLUMNS = {
    "1a": (
        ("TIME", 14, 2),
        ("AMU", 6, 1),
        ("COUNTS PER SECOND", 14, 3),
        ("RF COUNTS PER SECOND", 6, 2),
    ),
    "1b": (("TIME", 14, 2), ("AMU", 6, 1), ("COUNTS PER SECOND", 14, 3)),
}
_DESCRIPTORS = {"1a": "massxxx", "1b": "massdtc"}


def simulate(folder: Path, seed: int) -> None:
    """Write `archive/` and `calibration/` under a folder. Numbers from 90000 are no real ones."""
    random = np.random.default_rng(seed)
    archive = folder / "archive"
    write_experiment(archive, 25012, 45, Run(PLANTED), random)
    write_experiment(archive, 25027, 77, Run(PLANTED, (1.05, 0.95)), random, levels=("1a", "1b"))
    write_experiment(archive, 90003, 290, Run(_air(290), (1.1,)), random, levels=("1a",))
    write_experiment(archive, 90006, 560, Run(_air(560), (0.9,)), random)
    write_experiment(
        archive, 90020, 600, Run(PLANTED, background_cycles=0, sample_cycles=3), random
    )
    pyrolysis = Run({"CO2": 0.1}, sample_cycles=1, background_cycles=1)
    write_experiment(archive, 90021, 610, pyrolysis, random, sequence="spyr")
    for count in range(1, 15):
        sol = 20 + 90 * count
        air = with_level2_noise(_air(sol), random)
        air["O2"] /= 10 if count == 11 else 1
        write_level2(archive, 90000 + count, sol, air)
    planted = {LABELS[gas]: f"{share:g}" for gas, share in PLANTED.items()}
    planted[LABELS["40Ar/14N"]] = f"{PLANTED['Ar'] / PLANTED['N2'] / 2:g}"
    for one, name in zip(SAMPLE, _RELEASE_NAMES, strict=True):
        planted[f"{OVEN_RUN}, {name}"] = f"{one.counts:g} counts, peak at {one.peak_c:g} °C"
    write_text(folder / PLANTED_FILE, json.dumps(planted | {"Reading of m/z 22": "first"}))
    runs = {
        "pressure_series/low": Run(PLANTED, (0.7, 0.8, 0.9)),
        "pressure_series/high": Run(PLANTED, (1.0, 1.15, 1.3)),
        "pure_co2/co2": Run({"CO2": 1.0}, (0.15, 1.0)),
        "mixture/mix": Run(MIXTURE),
    }
    for name, run in runs.items():
        readings = stream(run)
        path = folder / "calibration" / f"{name}.tab"
        write_table(path, "1b", readings, detect(readings.true_rate, random)[1])
    write_testbed_table(archive / "data" / f"{OVEN_RUN}.csv", heat(Heating(), random), NOTE)


def write_experiment(
    archive: Path,
    experiment: int,
    sol: int,
    run: Run,
    random: np.random.Generator | None,
    *,
    levels: tuple[str, ...] = ("1b",),
    sequence: str = "adir",
    version: str = "1",
) -> list[Path]:
    """One experiment's tables, with their labels. Without `random` there is no noise."""
    readings = stream(run)
    rates = dict(zip(("1a", "1b"), detect(readings.true_rate, random, run.counter), strict=True))
    paths = []
    for level in levels:
        name = f"sm{experiment}f{sol:04}rdr{level}_{sequence}_qms_{_DESCRIPTORS[level]}_{version}"
        paths.append(archive / "data" / f"eid{experiment}" / f"level{level}" / f"{name}.tab")
        write_table(paths[-1], level, readings, rates[level], sol)
    return paths


def write_table(path: Path, level: str, readings: Stream, rates: Floats, sol: int = 0) -> None:
    """A fixed-width table: level 1A with a PDS3 label, level 1B with a PDS4 label."""
    columns = _COLUMNS[level]
    clock = round(_LANDING_CLOCK + sol * _SOL_SECONDS) + readings.seconds
    values = np.c_[clock, readings.mz, rates, np.full(len(rates), 3.0)][:, : len(columns)]
    row = ",".join(f"%{width}.{places}f" for _, width, places in columns) + "\r\n"
    header = ", ".join(name for name, *_ in columns) + "\r\n"
    write_text(path, header + "".join(row % tuple(cells) for cells in values.tolist()))
    starts = np.cumsum([1, *(width + 1 for _, width, _ in columns)]).tolist()
    fields = [(name, at, width) for (name, width, _), at in zip(columns, starts, strict=False)]
    label, suffix = (_pds3_label, ".lbl") if level == "1a" else (_pds4_label, ".xml")
    text = label(path.name, len(header), len(rates), starts[-1], fields)
    write_text(path.with_suffix(suffix), text.replace("\n", "\r\n"))


def _pds3_label(
    file: str, offset: int, rows: int, row_bytes: int, fields: list[tuple[str, int, int]]
) -> str:
    columns = "".join(
        f'  OBJECT = COLUMN\n    NAME = "{name}"\n    DATA_TYPE = ASCII_REAL\n'
        f"    START_BYTE = {start}\n    BYTES = {width}\n  END_OBJECT = COLUMN\n"
        for name, start, width in fields
    )
    return (
        f'PDS_VERSION_ID = PDS3\nRECORD_TYPE = STREAM\nNOTE = "{NOTE}"\n'
        f'^TABLE = ("{file}", {offset + 1} <BYTES>)\nOBJECT = TABLE\n'
        f"  INTERCHANGE_FORMAT = ASCII\n  ROWS = {rows}\n  ROW_BYTES = {row_bytes}\n"
        f"  COLUMNS = {len(fields)}\n{columns}END_OBJECT = TABLE\nEND\n"
    )


def _pds4_label(
    file: str, offset: int, rows: int, row_bytes: int, fields: list[tuple[str, int, int]]
) -> str:
    columns = "".join(
        f"<Field_Character><name>{name}</name><field_number>{number}</field_number>"
        f'<field_location unit="byte">{start}</field_location><data_type>ASCII_Real</data_type>'
        f'<field_length unit="byte">{width}</field_length></Field_Character>\n'
        for number, (name, start, width) in enumerate(fields, start=1)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<Product_Observational xmlns="http://pds.nasa.gov/pds4/pds/v1">\n'
        f"<Identification_Area><title>{NOTE}</title></Identification_Area>\n"
        f"<File_Area_Observational><File><file_name>{file}</file_name></File>\n"
        f'<Table_Character><offset unit="byte">{offset}</offset><records>{rows}</records>\n'
        "<record_delimiter>Carriage-Return Line-Feed</record_delimiter>\n"
        f"<Record_Character><fields>{len(fields)}</fields><groups>0</groups>"
        f'<record_length unit="byte">{row_bytes}</record_length>\n{columns}'
        "</Record_Character></Table_Character></File_Area_Observational>\n"
        "</Product_Observational>\n"
    )


def _air(sol: int) -> dict[str, float]:
    """A made-up season: the gases that do not freeze out rise and fall together."""
    phase = np.radians(solar_longitude(sol) - 185)
    minor = {gas: float(PLANTED[gas] * (0.9 + 0.1 * np.cos(phase))) for gas in list(PLANTED)[1:]}
    return {"CO2": 1 - sum(minor.values()), **minor}


def with_level2_noise(gas: Mapping[str, float], random: np.random.Generator) -> dict[str, float]:
    air = {name: share + random.normal(0, _LEVEL2_ERRORS[name] / 2) for name, share in gas.items()}
    return air | {"CO2": 1 - sum(share for name, share in air.items() if name != "CO2")}


def write_level2(archive: Path, experiment: int, sol: int, air: Mapping[str, float]) -> None:
    species = {"CO2": "CO2", "Ar": "40_Ar", "N2": "N_2", "O2": "O_2", "CO": "CO"}
    lines = [
        f"# {NOTE}",
        '"SPECIES","VOLUME MIXING RATIO","UNCERTAINTY"',
        *(f'"{species[gas]} region 1",{air[gas]:.3g},{_LEVEL2_ERRORS[gas]:g}' for gas in air),
    ]
    name = f"sm{experiment}f{sol:04}rdr2__adir_qms_atmcomp_1.csv"
    write_text(archive / "data" / f"eid{experiment}" / "level2" / name, "\r\n".join(lines) + "\r\n")
