"""Reference profiles: read them, and put them on the m/z of a matrix."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ionmill.acsm.read.names.spelling import is_called, split_channel, squashed
from ionmill.acsm.read.report import listed
from ionmill.common.files import find_files
from ionmill.errors import ConfigError, InputError
from ionmill.formats.containers import read_contents
from ionmill.formats.field import Container, Contents, Field

# A header may also name the columns, as in `m/z \ factor`.
_MZ = re.compile(r"(pmf|org)?(m[zq]|amus?|mass|masstocharge)(th|sources?|factors?|profiles?)?")
_UNNAMED = re.compile(r"column1|unnamed0")


def read_anchors(source: str | Path, references: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read reference profiles, to anchor factors with.

    Parameters
    ----------
    source : str or pathlib.Path
        A file, folder or glob. A table, or a sheet of a workbook, has a column `mz` and one for
        each profile. Igor text has a wave for each, scaled in m/z as in the AMS spectral database.
    references : dict of str to str, optional
        For each factor, the column or wave to take. Default: all, under their own names.

    Returns
    -------
    pandas.DataFrame
        By m/z, a column for each factor, in the file's own scale. NaN where it gives no value.

    Raises
    ------
    IonmillError
        If a file has no profiles, or one that is taken is missing, damaged or given twice.
    """
    if not (files := find_files(Path(source))):
        raise InputError(source, "no such file of anchors")
    found = [profile for path in files for profile in _profiles_in(path)]
    names = list(dict.fromkeys(field.name for field, _ in found))
    anchors = {}
    for factor, wanted in (references or dict(zip(names, names, strict=True))).items():
        matches = [each for each in found if each[0].name == wanted] or [
            each for each in found if is_called(each[0].name, each[0].folder, wanted)
        ]
        if not matches:
            raise InputError(source, f"has no profile {wanted!r}. It has {listed(names)}")
        anchors[factor], *others = (_as_series(*match) for match in matches)
        if not all(map(anchors[factor].equals, others)):
            advice = f"keep one, or name its sheet in sources.references, as in Sheet1/{wanted}"
            raise InputError(source, f"has different profiles called {wanted!r}; {advice}")
    return pd.DataFrame(anchors).rename_axis("mz")


def chosen(anchors: pd.DataFrame, references: Mapping[str, str]) -> pd.DataFrame:
    """What `read_anchors` would give for a table that is already read."""
    if axis := [name for name in anchors if _is_mz(str(name))]:
        anchors = anchors.set_index(axis[0])
    if missing := [name for name in references.values() if name not in anchors]:
        raise ConfigError(f"sources.references names {missing[0]!r}, which the anchors lack")
    return (
        anchors[list(references.values())].set_axis(list(references), axis=1)
        if references
        else anchors
    )


def _is_mz(name: str) -> bool:
    return bool(_MZ.fullmatch(squashed(re.sub(r"[(\[].*", "", name))))


def _profiles_in(path: Path) -> list[tuple[Field, np.ndarray]]:
    """Each profile with its m/z."""
    found = []
    for contents in read_contents(path, _is_mz):
        axis = _mz_field(contents)
        if axis and contents.rows_lost:
            raise InputError(path, contents.rows_lost[0])
        for field in (each for each in contents.fields if each is not axis and _is_numbers(each)):
            field.folder = contents.sheet or field.folder
            if axis and len(axis.values) == len(field.values):
                found.append((field, axis.values))
            elif 0 in field.content.scales and field.scale(0) != (0, 1):
                start, step = field.scale(0)
                found.append((field, start + step * np.arange(len(field.values))))
    if not found:
        needed = "a column mz and one for each factor, or Igor waves that are scaled in m/z"
        raise InputError(path, f"holds no profiles to anchor with: needed are {needed}")
    return found


def _mz_field(contents: Contents) -> Field | None:
    fields = [field for field in contents.fields if _is_mz(field.name)]
    if not fields and contents.container is Container.TEXT:
        # pandas and R leave the index without a name.
        fields = [each for each in contents.fields[:1] if _UNNAMED.fullmatch(squashed(each.name))]
    return fields[0] if fields else None


def _is_numbers(field: Field) -> bool:
    """Not a column of remarks, nor an empty one. One with unreadable numbers is refused later."""
    if field.values.ndim != 1:
        return False
    if field.is_text:
        return any(re.match(r"[-+]?[.,]?\d", cell) for cell in field.values)
    return not np.isnan(field.values).all()


def _as_series(field: Field, mz: np.ndarray) -> pd.Series:
    labels = as_mz(mz)
    if field.is_text or np.isinf(field.values).any():
        row = 0 if field.is_text else int(np.isinf(field.values).argmax())
        where = f"{field.name} at m/z {mz_text(labels[row])}"
        raise InputError(field.path, f"{where} is not a number, or its decimal mark is unclear")
    profile = pd.Series(field.values, labels).dropna()
    if profile.index.dtype.kind != "f" or not np.isfinite(profile.index).all():
        raise InputError(field.path, f"{field.name} has a value whose m/z is not a number")
    if len(twice := profile.index[profile.index.duplicated()]):
        raise InputError(field.path, f"gives m/z {mz_text(twice[0])} twice")
    return profile


def as_mz(labels: Iterable[object]) -> pd.Index:
    """44, "44" and "m/z 44" are the same column. Labels that are no m/z stay as they are."""
    index = pd.Index(list(labels))
    try:
        return pd.Index(index.astype(float).to_numpy().round(4))
    except (TypeError, ValueError):
        channels = [split_channel(str(label), ()) for label in index]
        numbers = [each[1] for each in channels if each and each[0] in ("", "org")]
        return pd.Index(numbers, dtype=float) if len(numbers) == len(index) else index


def mz_text(label: object) -> str:
    return f"{label:g}" if isinstance(label, float) else str(label)


def on_columns(anchors: pd.DataFrame, mz: pd.Index) -> np.ndarray:
    """Anchor × m/z. Each sums to 1 over the m/z that it shares with the matrix; the rest is NaN."""
    anchors = anchors.set_axis(as_mz(anchors.index))
    if not anchors.index.is_unique or np.isinf(anchors.to_numpy(float)).any():
        raise ConfigError("The anchors must give each m/z once, with finite values or NaN")
    # A difference spectrum may have small negative values.
    shared = anchors.reindex(mz).clip(lower=0)
    for name in anchors:
        if not (shared[name] > 0).any():
            own = anchors.index[anchors[name] > 0]
            spans = [
                f"{mz_text(each[0])} to {mz_text(each[-1])}" for each in (mz, own) if len(each)
            ]
            raise ConfigError(
                f"The anchor {name} has no m/z with a signal in common with the matrix, whose "
                f"columns are {spans[0]}; the anchor's are {(spans[1:] or ['all empty'])[0]}"
            )
    return (shared / shared.sum()).to_numpy(float).T
