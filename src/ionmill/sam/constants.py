"""Sets of calibration constants: those that ship with ionmill, and the user's own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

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
from ionmill.sam.model.names import MODES

#: In the order of every array of constants: Table 1, then Table 2, of Franz et al. 2015.
CONSTANTS = ("a", "b", "c", "f_co2", "f_n2", "f_o2", "f_co", "m22_m12", "m44_m22")
PUBLISHED_SET = "franz2015"


@dataclass(frozen=True)
class ConstantSet:
    name: str
    source: str
    #: MODES by CONSTANTS.
    values: NDArray[np.float64]
    #: MODES by CONSTANTS by CONSTANTS.
    covariance: NDArray[np.float64]
    synthetic: bool = False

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
    unit: _Mode = _Mode()
    fractional: _Mode = _Mode()


def published(key: str) -> Any:
    """One section of the published results."""
    return load_resource("sam/published.yaml")[key]


def load_constants(name: str | Path = PUBLISHED_SET) -> ConstantSet:
    """A set that ships with ionmill, by its name, or a YAML file of the same form."""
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
    return ConstantSet(path.stem, source, values, np.array(covariance), given.synthetic)


def _correlation(rows: list[list[float]] | None, mode: str, path: Path) -> NDArray[np.float64]:
    size = len(CONSTANTS)
    if rows is None:
        return np.eye(size)
    if [len(row) for row in rows] == [size] * size:
        matrix = np.array(rows)
        is_symmetric = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
        if is_symmetric and np.linalg.eigvalsh(matrix).min() > -1e-6:
            return matrix
    raise InputError(path, f"{mode}.correlation is no correlation matrix of {', '.join(CONSTANTS)}")


def write_constants(constants: ConstantSet, path: Path) -> None:
    """Write a file that `load_constants` reads."""
    content: dict[str, Any] = {"source": constants.source, "synthetic": constants.synthetic}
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


def constants_of(product: xr.Dataset, name: str, source: str) -> ConstantSet:
    """The set that a product holds: the one that it was made with, or that it derived."""
    values, covariance = product.constants.values, product.constants_covariance.values
    return ConstantSet(name, source, values, covariance, is_synthetic(product))


def derived_constants(calibration: xr.Dataset) -> ConstantSet:
    """The set that the calibration runs gave."""
    source = "derived by ionmill from runs of known gas"
    kept = calibration.constant.values[(calibration.derived == 0).any("scan_mode").values]
    rest = f"; in a mode or both, {', '.join(kept)} from Franz et al. 2015" if len(kept) else ""
    return constants_of(calibration, "derived", source + rest)
