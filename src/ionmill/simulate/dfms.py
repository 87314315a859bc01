"""A simulated DFMS archive with its gain tables and geometry: on disk, or for speed in memory."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from ionmill.common.files import write_text
from ionmill.common.provenance import mark_synthetic
from ionmill.common.resources import load_resource
from ionmill.common.summary import PLANTED_FILE
from ionmill.common.tables import write_csv
from ionmill.dfms.model.detector import INTEGRATION_TIME, ROWS
from ionmill.dfms.read.spectra import spectra_dataset
from ionmill.errors import IonmillError
from ionmill.simulate import dfms_detector as detector
from ionmill.simulate.dfms_coma import sensitivity_table
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import (
    MASSES,
    START,
    USUAL_DURATION_S,
    Day,
    Mission,
    simulate_day,
)
from ionmill.simulate.dfms_products import format_files, listing, products

#: Chlorine, and the masses at which five parents share their fragments.
DEMO = Mission(
    days=20,
    masses=(16, 18, 19, 28, 32, 34, 35, 36, 37, 38, 44, 76),
    effects=Effects(sulfur_ions=True),
)


def simulate(
    folder: Path, seed: int, mission: Mission = DEMO, levels: Sequence[int] = (2,)
) -> None:
    """Write `archive`, the tables that go with it, and what was planted."""
    archive, geometry, densities = folder / "archive", [], []
    for level in levels:
        _write_files(archive, format_files(level))
    for index in mission.day_numbers:
        day = simulate_day(mission, index, seed)
        geometry.append(day.geometry)
        is_sound = day.table["fault"].to_numpy()[:: len(mission.masses)] == ""
        densities.append(pd.DataFrame(day.densities)[is_sound])
        for level in levels:
            _write_files(archive, products(day, level))
            if mission.faults and index == 0:
                # One product of another mode, and one that was cut short.
                _write_files(archive, [next(products(day, level, mode=220))])
                path, content = next(products(day, level, mode=212))
                _write_files(archive, [(path, content[: len(content) // 2])])
    write_tables(folder, mission, geometry)
    truth = yaml.safe_dump(asdict(mission), sort_keys=False)
    write_text(folder / "truth.yaml", f"# SYNTHETIC DATA: what the simulator was given.\n{truth}")
    planted = _planted(mission, pd.concat(densities).mean())
    write_text(folder / PLANTED_FILE, json.dumps(planted, indent=1) + "\n")


def write_tables(folder: Path, mission: Mission, geometry: Sequence[pd.DataFrame]) -> None:
    """The tables that a user would give, each named as its setting."""
    tables = {
        "gain_steps": _step_table(mission),
        "pixel_gain": _pixel_table(mission),
        "geometry": pd.concat(geometry),
    }
    if set(mission.masses) - set(MASSES):
        tables["sensitivities"] = sensitivity_table()
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv", synthetic=True)


def as_spectra(days: Sequence[Day], level: int = 2) -> xr.Dataset:
    """What the reader would make of the days' products, in the order of their times."""
    listed = [listing(day, level) for day in days]
    table = pd.concat(listed)
    signals = [
        (day.counts if level == 2 else day.level3())[own["spectrum"]].astype(np.float32)
        for day, own in zip(days, listed, strict=True)
    ]
    values = {
        "level": np.full(len(table), level, np.int8),
        "version": np.full(len(table), 2.0),
        "mode": table["mode"].to_numpy(np.int16),
        "commanded_mass": table["mass"].to_numpy(float),
        "gain_step": table["step"].to_numpy(float),
        "integration_time": table["duration"].to_numpy() / USUAL_DURATION_S * INTEGRATION_TIME,
        "temperature": table["temperature"].to_numpy(float),
        "label_quality": table["quality"].to_numpy(np.int8),
        "label_distance": np.full(len(table), np.nan),
        "archive_p0_a": table["archive_p0_a"].to_numpy(np.float32),
        "archive_p0_b": table["archive_p0_b"].to_numpy(np.float32),
    }
    times = table["time"].to_numpy("datetime64[us]")
    names = np.datetime_as_string(times, "ms" if level == 2 else "s").tolist()
    spectra = spectra_dataset(names, times, np.concatenate(signals), values)
    mark_synthetic(spectra)
    return spectra


def _planted(mission: Mission, mean_densities: pd.Series) -> dict[str, str]:
    """By the names of the report's headlines."""
    ocean, _ = load_resource("dfms/references.yaml")["ocean_chloride"]
    values = {
        "³⁷Cl/³⁵Cl": f"{mission.chlorine_ratio:g}",
        "δ³⁷Cl": f"{1000 * (mission.chlorine_ratio / ocean - 1):g} ‰",
        "³⁵Cl⁺/H³⁵Cl⁺": f"{mission.cl_to_hcl:g}",
        "CS₂²⁺/CS₂⁺": f"{mission.cs2_ratio:g}",
        "HDO⁺/H₂O⁺": f"{2 * mission.deuterium_ratio:g} in areas",
    }
    ratios = {f"{name} ({by})": text for name, text in values.items() for by in ("counts", "wla")}
    return ratios | {f"Density of {name}": f"{n:g} cm⁻³" for name, n in mean_densities.items()}


def _step_table(mission: Mission) -> pd.DataFrame:
    table, elapsed, row = _grid(mission, step=np.arange(1, detector.HIGHEST_STEP + 1))
    steps = table["step"].to_numpy()
    return table.assign(gain=detector.tabled_step_gain(elapsed, row, steps, mission.effects))


def _pixel_table(mission: Mission) -> pd.DataFrame:
    by_step = mission.effects.low_step_wear != 1
    first_steps = np.array([1, detector.FIRST_HIGH_STEP] if by_step else [1])
    table, elapsed, row = _grid(mission, first_step=first_steps, pixel=detector.PIXEL.astype(int))
    wear = detector.wear_at(table["first_step"].to_numpy(), mission.effects)
    table["gain"] = detector.pixel_gain(elapsed, row, table["pixel"].to_numpy(), wear)
    return table if by_step else table.drop(columns="first_step")


def _grid(mission: Mission, **keys: np.ndarray) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Each epoch, row and key: as a table, and as elapsed days and row numbers."""
    first = (mission.day_start(mission.day_numbers[0]) - START) / np.timedelta64(1, "D")
    epochs = np.linspace(first, mission.span_days + 1, 4).round().astype(int)
    grids = np.meshgrid(epochs, range(len(ROWS)), *keys.values(), indexing="ij")
    elapsed, row, *others = (grid.ravel() for grid in grids)
    columns = {"time": START + elapsed * np.timedelta64(1, "D"), "row": np.array(ROWS)[row]}
    return pd.DataFrame(columns | dict(zip(keys, others, strict=True))), elapsed, row


def _write_files(archive: Path, files: Iterable[tuple[str, bytes]]) -> None:
    folder = None
    for name, content in files:
        path = archive / name
        try:
            if path.parent != folder:
                (folder := path.parent).mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            raise IonmillError(f"{path}: cannot be written: {error.strerror}") from None
