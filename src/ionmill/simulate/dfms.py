"""A simulated DFMS archive with its gain tables and geometry: on disk, or for speed in memory."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from ionmill.common.files import write_text
from ionmill.common.provenance import mark_synthetic
from ionmill.common.tables import write_csv
from ionmill.dfms.read.spectra import VARIABLES, spectra_dataset
from ionmill.errors import IonmillError
from ionmill.simulate.dfms_mission import Day, Mission, gain_tables, simulate_day
from ionmill.simulate.dfms_products import format_files, products


def simulate(
    folder: Path, seed: int, mission: Mission | None = None, levels: Sequence[int] = (2,)
) -> None:
    """Write `archive`, `geometry.csv`, `gain_steps.csv`, `pixel_gain.csv` and `truth.yaml`."""
    mission = mission or Mission()
    archive, geometry = folder / "archive", []
    for level in levels:
        _write_files(archive, format_files(level))
    for index in range(mission.days):
        day = simulate_day(mission, index, seed)
        geometry.append(day.geometry)
        for level in levels:
            _write_files(archive, products(day, level))
            if mission.faults and index == 0:
                # One product of another mode, and one that was cut short.
                _write_files(archive, [next(products(day, level, mode=220))])
                path, content = next(products(day, level, mode=212))
                _write_files(archive, [(path, content[: len(content) // 2])])
    write_tables(folder, mission, geometry)


def write_tables(folder: Path, mission: Mission, geometry: Sequence[pd.DataFrame]) -> None:
    tables = zip(
        ("gain_steps", "pixel_gain", "geometry"),
        (*gain_tables(mission), pd.concat(geometry)),
        strict=True,
    )
    for name, table in tables:
        write_csv(table, folder / f"{name}.csv", synthetic=True)
    truth = yaml.safe_dump(asdict(mission), sort_keys=False)
    write_text(folder / "truth.yaml", f"# SYNTHETIC DATA: what the simulator was given.\n{truth}")


def as_spectra(days: Sequence[Day]) -> xr.Dataset:
    """What the reader would make of the days' level 2 products."""
    table = pd.concat([day.table for day in days])
    times = np.datetime_as_string(table["time"].to_numpy(), "ms")
    values = {name: np.full(len(table), np.nan) for name in VARIABLES}
    values |= {
        "level": np.full(len(table), 2),
        "version": np.full(len(table), 2.0),
        "mode": np.full(len(table), 222),
        "integration_time": np.full(len(table), 19.66),
        "label_quality": table["quality"].to_numpy(),
        "commanded_mass": table["mass"].to_numpy(float),
        "gain_step": table["step"].to_numpy(float),
        "temperature": table["temperature"].to_numpy(),
    }
    counts = np.concatenate([day.counts for day in days]).astype(np.float32)
    spectra = spectra_dataset(times.tolist(), table["time"].to_numpy(), counts, values)
    mark_synthetic(spectra)
    return spectra


def _write_files(archive: Path, files: Iterable[tuple[str, bytes]]) -> None:
    for name, content in files:
        try:
            (archive / name).parent.mkdir(parents=True, exist_ok=True)
            (archive / name).write_bytes(content)
        except OSError as error:
            raise IonmillError(f"{archive / name}: cannot be written: {error.strerror}") from None
