"""Sets of calibration constants: those that ship with ionmill, and the user's own."""

import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
import yaml
from numpy.typing import NDArray
from pydantic import Field

from ionmill.common.files import write_text
from ionmill.common.provenance import is_synthetic
from ionmill.common.resources import load_resource, resource_path
from ionmill.common.settings import Number, Settings
from ionmill.errors import InputError
from ionmill.formats.yaml_file import read_yaml
from ionmill.sam.model.names import FRACTIONAL, MODES, Floats

#: In the order of every array of constants: Table 1, then Table 2, of Franz et al. 2015.
CONSTANTS = ("a", "b", "c", "f_co2", "f_n2", "f_o2", "f_co", "m22_m12", "m44_m22")
PUBLISHED_SET = "franz2015"
#: The area scale until an interpretation is chosen, and that of a constants file that names none.
PLAIN_AREA_SCALE = 0.5
INTERPRETATIONS = ("first", "second")


@dataclass(frozen=True)
class ConstantSet:
    """Calibration constants with their covariance. See `load_constants`."""

    name: str
    source: str
    #: MODES by CONSTANTS.
    values: NDArray[np.float64]
    #: MODES by CONSTANTS by CONSTANTS.
    covariance: NDArray[np.float64]
    synthetic: bool = False
    #: The scale of peak areas for which the fractional `a` holds, if that is known.
    area_scale: float | None = None
    #: The modes whose `a` a file or a calibration gave: no interpretation changes those.
    own_a: tuple[str, ...] = ()
    #: `level2` or `cgas`, if some constants were fitted to the archive itself.
    tuned_to: str = ""

    @property
    def errors(self) -> NDArray[np.float64]:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


class _Constant(Settings):
    value: Number
    error: Number = Field(ge=0)


class _Mode(Settings):
    a: _Constant | None = None
    b: _Constant | None = None
    c: _Constant | None = None
    f_co2: _Constant | None = None
    f_n2: _Constant | None = None
    f_o2: _Constant | None = None
    f_co: _Constant | None = None
    m22_m12: _Constant | None = None
    m44_m22: _Constant | None = None
    correlation: list[list[Number]] | None = None


class _File(Settings):
    source: str = "no source given"
    based_on: Literal["franz2015"] | None = None
    synthetic: bool = False
    area_scale: Annotated[Number, Field(gt=0)] | None = None
    unit: _Mode = _Mode()
    fractional: _Mode = _Mode()


def published(key: str) -> Any:
    """One section of the published results."""
    return load_resource("sam/published.yaml")[key]


def load_constants(name: str | Path = PUBLISHED_SET) -> ConstantSet:
    """Load the nine calibration constants of each scan mode.

    Parameters
    ----------
    name : str or pathlib.Path, default "franz2015"
        The name of a set that ships with ionmill, or a YAML file of the same form.

    Returns
    -------
    ConstantSet
        `values` and `errors` (1σ) have a row for unit scans and one for fractional scans. Their
        columns are a, b, c, f_co2, f_n2, f_o2, f_co, m22_m12 and m44_m22 (Franz et al. 2015, Tables
        1 and 2). `a` is in seconds, and the others have no unit.

    Raises
    ------
    IonmillError
        If the file cannot be read, or a constant is missing or impossible.
    """
    shipped = resource_path("sam/constants") / f"{Path(name).name}.yaml"
    path = shipped if name == shipped.stem and shipped.exists() else Path(name)
    given = _File.parse(read_yaml(path), path)
    base = load_constants(given.based_on) if given.based_on else None
    values = base.values.copy() if base else np.full((len(MODES), len(CONSTANTS)), np.nan)
    errors = base.errors.copy() if base else values.copy()
    covariance = []
    for row, mode in enumerate(MODES):
        section = getattr(given, mode)
        for column, key in enumerate(CONSTANTS):
            if constant := getattr(section, key):
                values[row, column], errors[row, column] = constant.value, constant.error
            elif base is None:
                advice = f"give it, or add `based_on: {PUBLISHED_SET}`"
                raise InputError(path, f"{mode}.{key} is missing; {advice}")
            if key not in ("a", "c") and values[row, column] <= 0:
                raise InputError(path, f"{mode}.{key} must be above 0")
        correlation = _correlation(section.correlation, mode, path)
        covariance.append(correlation * np.outer(errors[row], errors[row]))
    source = given.source + (f"; otherwise {base.source}" if base else "")
    own_a = tuple(mode for mode in MODES if getattr(given, mode).a and path != shipped)
    return ConstantSet(
        path.stem, source, values, np.array(covariance), given.synthetic, given.area_scale, own_a
    )


def under_interpretation(constants: ConstantSet, interpretation: str) -> ConstantSet:
    """The set with the paper's `a` and scale of areas, as one of INTERPRETATIONS has them."""
    meant = load_resource("sam/interpretations.yaml")[interpretation]
    values = constants.values.copy()
    values[:, 0] = meant["unit_a"], paper_slopes()[FRACTIONAL]
    return replace(constants, values=values, area_scale=meant["area_scale"])


@cache
def paper_slopes() -> tuple[float, ...]:
    """Each mode's `a`, as the shipped set has it."""
    return tuple(load_constants().values[:, 0].tolist())


def on_area_scale(constants: ConstantSet, scale: float) -> ConstantSet:
    """The same correction, for peak areas on another scale."""
    factor = np.ones(constants.values.shape)
    factor[FRACTIONAL, 0] = (constants.area_scale or scale) / scale
    covariance = constants.covariance * factor[:, :, None] * factor[:, None, :]
    return replace(
        constants, values=constants.values * factor, covariance=covariance, area_scale=scale
    )


def distance_from(constants: ConstantSet, interpretation: str) -> Floats:
    """By mode: |ln| of the ratio between a set's m/z 22 correction and an interpretation's."""
    ours, theirs = (
        on_area_scale(one, PLAIN_AREA_SCALE).values[:, 0]
        for one in (constants, under_interpretation(constants, interpretation))
    )
    return abs(np.log(np.maximum(ours / theirs, 1e-3)))


def _correlation(rows: list[list[float]] | None, mode: str, path: Path) -> NDArray[np.float64]:
    size = len(CONSTANTS)
    if rows is None:
        return np.eye(size)
    if [len(row) for row in rows] == [size] * size:
        matrix = np.array(rows)
        is_symmetric = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
        if is_symmetric and np.linalg.eigvalsh(matrix).min() > -1e-6:
            return matrix
    raise InputError(
        path, f"{mode}.correlation is not a correlation matrix of {', '.join(CONSTANTS)}"
    )


def write_constants(constants: ConstantSet, path: Path) -> None:
    """Write a file that `load_constants` reads."""
    content: dict[str, Any] = {"source": constants.source, "synthetic": constants.synthetic}
    if constants.area_scale:
        content["area_scale"] = constants.area_scale
    for mode, values, errors, covariance in zip(
        MODES, constants.values, constants.errors, constants.covariance, strict=True
    ):
        scale = np.where(errors > 0, errors, 1)
        correlation = covariance / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1)
        content[mode] = {
            key: {"value": float(f"{value:.9g}"), "error": float(f"{error:.6g}")}
            for key, value, error in zip(CONSTANTS, values, errors, strict=True)
        } | {"correlation": (correlation.round(8) + 0.0).tolist()}
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=200)
    write_text(path, f"# Rows and columns of a correlation: {', '.join(CONSTANTS)}.\n{text}")


def area_scale_of(product: xr.Dataset) -> float:
    """The scale of a product's peak areas. The first release kept it in the configuration alone."""
    configured = json.loads(product.attrs.get("configuration", "{}")).get("area_scale")
    return float(product.attrs.get("area_scale") or configured or PLAIN_AREA_SCALE)


def constants_of(product: xr.Dataset, name: str, source: str) -> ConstantSet:
    """The set that a product holds: the one that it was made with, or that it derived."""
    values, covariance = product.constants.values, product.constants_covariance.values
    scale = area_scale_of(product)
    return ConstantSet(name, source, values, covariance, is_synthetic(product), scale, MODES)


def derived_constants(calibration: xr.Dataset) -> ConstantSet:
    """The set that the calibration runs gave."""
    source = "derived by ionmill from runs of known gas"
    kept = calibration.constant.values[(calibration.derived == 0).any("scan_mode").values]
    rest = f"; in a mode or both, {', '.join(kept)} from Franz et al. 2015" if len(kept) else ""
    return constants_of(calibration, "derived", source + rest)


def paper_constants(product: xr.Dataset) -> tuple[str, ConstantSet]:
    """The interpretation that a product follows, else the first; and the paper's set under it."""
    interpretation = (
        product.attrs["reading"]
        if product.attrs.get("reading") in INTERPRETATIONS
        else INTERPRETATIONS[0]
    )
    return interpretation, on_area_scale(
        under_interpretation(load_constants(), interpretation), area_scale_of(product)
    )
