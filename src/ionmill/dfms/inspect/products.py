"""What one DFMS product holds and whether it is as we assume; and which DFMS data a folder has."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ionmill.common.files import walk
from ionmill.common.files.archive_root import archive_root
from ionmill.common.inspection import Assumption, Inspection
from ionmill.common.plotting import BLUE, GREY, TWO_COLUMNS, VERMILION, new_figure
from ionmill.common.provenance import is_synthetic, notes
from ionmill.dfms.inspect.tables import inspect_table, table_key
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, INTEGRATION_TIME, ROWS, pixels_from_p0
from ionmill.dfms.model.ions import mass_groups
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.read.archive import is_wanted_mode, read_product
from ionmill.dfms.read.keywords import UNTIMED_WARNING
from ionmill.dfms.read.layout import ProductLayout
from ionmill.dfms.read.periods import PRODUCT_NAME
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import InputError
from ionmill.formats.text import first_lines
from ionmill.formats.volumes import PackedVolume, is_packed

# A peak must stand this many times above the noise to be judged.
_CLEAR_PEAK = 10.0
_MEMBERS_TO_TRY = 2000
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tm", ".mk")
_VOLUME_FOLDERS = r"ro-c-rosina[^/]*/.+"


def inspect_file(path: Path) -> Inspection | None:
    if is_packed(path.name):
        return _inspect_volume(path)
    head = first_lines(path)
    if PRODUCT_NAME.fullmatch(path.name) or ("PDS_VERSION_ID" in head and "^MCP_DATA" in head):
        return _inspect_product(path)
    return inspect_table(path)


def discover(folder: Path) -> dict[str, Any]:
    """The archive is the deepest folder that holds every product and packed volume."""
    places: set[str] = set()
    tables: dict[str, Path] = {}
    for entry in walk(folder):
        if PRODUCT_NAME.fullmatch(entry.name):
            places.add(entry.path[: -len(entry.name) - 1])
        elif is_packed(entry.name):
            places.update([entry.path] if _first_product(Path(entry.path)) else [])
        elif entry.name.lower().endswith(_TEXT_SUFFIXES) and (key := table_key(Path(entry.path))):
            tables.setdefault(key, Path(entry.path))
    if not places:
        return {}
    return {
        "archive": archive_root(folder, places, _VOLUME_FOLDERS),
        **dict.fromkeys(("geometry", "gain_steps", "pixel_gain")),
        **tables,
        # Parents give their ions at other masses than chlorine's.
        **({"survey": True} if "sensitivities" in tables else {}),
    }


def _first_product(path: Path) -> str | None:
    names: list[str] = []

    def note_name(name: str) -> bool:
        names.append(name)
        return True

    with suppress(InputError):
        for name, _ in PackedVolume(path).members(note_name):
            if PRODUCT_NAME.fullmatch(name.rpartition("/")[2]):
                return name
            if len(names) > _MEMBERS_TO_TRY:
                break
    return None


def _inspect_volume(path: Path) -> Inspection | None:
    if not (first := _first_product(path)):
        return None
    advice = "name this file or its folder as dfms.archive; it is read without unpacking"
    return Inspection(
        "packed volume of DFMS products", {"first product": first, "to use it": advice}
    )


def _inspect_product(path: Path) -> Inspection:
    settings = DfmsSettings(archive=path.parent)
    spectra, layout = read_product(path, settings.read)
    spectrum = spectra.isel(spectrum=0)
    offset = OffsetModel(settings.offset_pixels)
    removed, noise, step = offset.remove(spectrum.signal.values, np.ones(1))
    signal = removed.astype(float)
    level, mass = int(spectrum.level), float(spectrum.commanded_mass)
    unit = "counts" if level == 2 else "ions"
    levels = np.median(spectrum.signal.values[:, offset.used], axis=1)
    facts = {
        "start": str(np.datetime_as_string(spectrum.time.values, "ms")),
        "commanded m/z": f"{mass:g}",
        "mode": str(int(spectrum.mode)).replace("-1", "not given"),
        "integration time": f"{float(spectrum.integration_time):g} s",
        "gain step": f"{float(spectrum.gain_step):g}",
        "distance in the label": f"{float(spectrum.label_distance):g} km".replace("nan km", "none"),
        "columns taken": ", ".join(column.name for column in layout.data_columns)
        + " as pixel, A, B",
    }
    for index, row in enumerate(ROWS):
        peak = f"highest peak {signal[index].max():.4g} at pixel {signal[index].argmax() + 1}"
        facts[f"row {row}, in {unit}"] = (
            f"offset {levels[index]:.6g}, noise {noise[index]:.3g}, {peak}"
        )
    if level == 3:
        p0 = (f"{float(spectrum[f'archive_p0_{row.lower()}']):g}" for row in ROWS)
        facts["the archive's p0"] = " and ".join(p0).replace("nan", "not given")
    if level == 2:
        facts["electrons per count"] = f"{ELECTRONS_PER_COUNT:.1f} (equation 1)"
    checks = [
        *_label_checks(path, spectrum, layout, settings),
        *_signal_checks(mass, signal, noise, step, offset, settings),
    ]
    draw = partial(_draw, spectrum.signal.values, signal, offset, unit, mass)
    return Inspection(f"DFMS level {level} spectrum", facts, checks, draw, is_synthetic(spectra))


def _label_checks(
    path: Path, spectrum: xr.Dataset, layout: ProductLayout, settings: DfmsSettings
) -> list[Assumption]:
    name, quality = PRODUCT_NAME.fullmatch(path.name), int(spectrum.label_quality)
    good = settings.flags.level2_quality if layout.level == 2 else settings.flags.level3_quality
    temperature, (_, first, second) = float(spectrum.temperature), layout.data_columns
    is_untimed = UNTIMED_WARNING in notes(spectrum, "warnings")
    duration = float(spectrum.integration_time) / INTEGRATION_TIME * settings.read.usual_duration_s
    return [
        Assumption("the file is named as the archive names it", bool(name), path.name),
        Assumption(
            "the mode is neutral gas at high resolution (dfms.read.modes)",
            is_wanted_mode(int(name["mode"]), settings.read) if name else None,
            name["mode"] if name else "",
        ),
        Assumption(
            f"the signal columns are rows A and B (dfms.read.level{layout.level}_columns)",
            True if first.name.endswith("A") and second.name.endswith("B") else None,
            f"{first.name}, {second.name}",
        ),
        Assumption(
            "the label gives the usual duration (dfms.read.usual_duration_s)",
            None if is_untimed else float(spectrum.integration_time) == INTEGRATION_TIME,
            "no duration" if is_untimed else f"{duration:g} s",
        ),
        Assumption(
            "the magnet temperature is given (dfms.read.temperature_rows)",
            abs(temperature) < 100,
            f"{temperature:g} °C",
        ),
        Assumption(
            f"DATA_QUALITY_ID is a good one (dfms.flags.level{layout.level}_quality)",
            quality in good if quality >= 0 else None,
            f"{quality}; good are {good}" if quality >= 0 else "the label has none",
        ),
    ]


def _signal_checks(
    mass: float,
    signal: Floats,
    noise: Floats,
    step: Floats,
    offset: OffsetModel,
    settings: DfmsSettings,
) -> list[Assumption]:
    # White noise leaves neighbouring pixels unrelated; a peak or a bend does not.
    outer = signal[:, offset.used]
    white = np.sqrt((np.diff(outer) ** 2).mean(axis=1) / 2)
    checks = [
        Assumption(
            "a cubic describes the offset pixels, which hold no peak (dfms.offset_pixels)",
            bool((noise <= 1.5 * white).all()),
            f"residuals are {(noise / np.maximum(white, 1e-30)).max():.2f} times the noise",
        ),
        Assumption(
            "the offset has no step",
            bool(step.max() < settings.flags.offset_step_sigma),
            f"{step.max():.1f} σ",
        ),
    ]
    # The median of three pixels takes out a hot or a dead one.
    both_rows = np.pad(signal.sum(axis=0), 1, mode="edge")
    total = np.median(np.lib.stride_tricks.sliding_window_view(both_rows, 3), axis=1)
    top = int(total.argmax())
    if total[top] <= _CLEAR_PEAK * np.hypot(*noise):
        return [
            *checks,
            Assumption("the peaks are where and as wide as we seek them", None, "no clear peak"),
        ]
    low = np.flatnonzero(total < total[top] / 2)
    half = min(top - low[low < top].max(initial=-1), low[low > top].min(initial=len(total)) - top)
    checks.append(
        Assumption(
            "peaks are a few pixels wide", 1 < half <= 8, f"half its height within {half} pixels"
        )
    )
    if group := next((group for group in mass_groups() if group.mass == mass), None):
        p0 = {ion.name: top + 1 - pixels_from_p0(ion.mz, mass) for ion in group.ions}
        first, last = settings.fit.p0_range
        checks.append(
            Assumption(
                f"p0 lies between pixels {first:g} and {last:g} (dfms.fit.p0_range)",
                any(first <= value <= last for value in p0.values()),
                ", ".join(
                    f"{value:.0f} if the highest peak is {name}" for name, value in p0.items()
                ),
            )
        )
    return checks


def _draw(raw: Floats, signal: Floats, offset: OffsetModel, unit: str, mass: float) -> Figure:
    figure = new_figure(TWO_COLUMNS, 4)
    pixels = np.arange(1, raw.shape[1] + 1)
    for index, (axes, row) in enumerate(zip(figure.subplots(2, sharex=True), ROWS, strict=True)):
        axes.plot(pixels, raw[index], color=BLUE, linewidth=0.7, label="as in the file")
        axes.plot(pixels, raw[index] - signal[index], color=VERMILION, label="fitted offset")
        shading = {
            "color": GREY,
            "alpha": 0.15,
            "linewidth": 0,
            "transform": axes.get_xaxis_transform(),
        }
        axes.fill_between(pixels, 0, 1, where=offset.used, label="offset pixels", **shading)
        axes.set(ylabel=f"LEDA {row} ({unit})", xlim=(1, pixels[-1]))
    figure.axes[0].set_title(f"Commanded m/z {mass:g}")
    figure.axes[0].legend(loc="upper right")
    axes.set_xlabel("Pixel")
    return figure
