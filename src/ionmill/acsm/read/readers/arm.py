"""The netCDF files of the US Department of Energy's ARM facility."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ionmill.acsm.read.format import Format
from ionmill.acsm.read.names.catalogue import numbers
from ionmill.formats.field import Container, Content, Contents, Field
from ionmill.formats.time_units import parse_time_units

_ASSESSMENT = re.compile(r"(?:qc_)?(bit|flag)_([1-5]?\d)_assessment")
_NAMES = {"org_mx": "organic", "org_mx_err": "organic_error", "CDCE": "ce_corrected"}
_UNIX_EPOCH, _UNIX_TIME = np.datetime64("1970-01-01"), "seconds since 1970-01-01 00:00 UTC"
_YEAR_1990 = 6.3e8


def _detect(contents: Contents) -> bool:
    if contents.container is not Container.NETCDF:
        return False
    keys = [*contents.attributes, *(key for field in contents.fields for key in field.attributes)]
    has_names = any(map(contents.named, ("base_time", "time_offset", "total_organics", "org_mx")))
    return has_names or any(map(_ASSESSMENT.fullmatch, keys))


def _translate(contents: Contents) -> Contents:
    time, warnings = _time(contents)
    fields = [
        replace(field, load=partial(_unmasked, field), attributes=_cf_flags(field, contents))
        for field in contents.fields
        if not time or field.name not in ("base_time", "time_offset", "time", "time_bounds")
    ]
    return replace(contents, fields=time + fields, warnings=warnings)


def _unmasked(field: Field) -> Content:
    """ARM's valid range is a test whose result is in the `qc_*` variables, and not a mask."""
    values = field.values if field.content.unmasked is None else field.content.unmasked
    return replace(field.content, values=values, unmasked=None)


def _cf_flags(field: Field, contents: Contents) -> dict:
    """Each bit or value has an assessment, in the variable's attributes or in the global ones."""
    for source in (field.attributes, contents.attributes if "qc" in field.name else {}):
        if tests := [found for key in source if (found := _ASSESSMENT.fullmatch(key))]:
            codes = {"flag_values": [int(test[2]) for test in tests]}
            if tests[0][1] == "bit":
                codes = {"flag_masks": [2**bit // 2 for bit in codes["flag_values"]]}
            meanings = [source.get(test[0].replace("assessment", "description")) for test in tests]
            assessments = [source[test[0]] for test in tests]
            return codes | {"flag_meanings": meanings, "flag_assessments": assessments}
    return field.attributes


def _time(contents: Contents) -> tuple[list[Field], list[str]]:
    """`base_time` + `time_offset` is right where the units of `time` are not. With a warning."""
    base, offset, time = map(contents.named, ("base_time", "time_offset", "time"))
    if not (base and offset and base.values.size == 1):
        return [time] if time else [], []
    from_base = numbers(base).item() + numbers(offset)
    mended = Field.of("base_time + time_offset", base.path, Content(from_base, units=_UNIX_TIME))
    mended.dimensions = offset.dimensions
    if not time or time.values.shape != offset.values.shape:
        return [time or mended], []
    own = _unix_time(time, time)
    # A program that saves the file again may count the offsets from another day, and says so.
    is_recounted = _agree(own, _unix_time(offset, offset)) and (own > _YEAR_1990).all()
    if _agree(own, from_base) or is_recounted:
        return [time], []
    if time.bounds and not np.isnan(own).all():
        bounds = _unix_time(time.bounds, time) + (from_base - own)[:, None]
        mended.bounds = Field.of(time.bounds.name, time.path, Content(bounds))
    return [mended], [f"the units of time, {time.content.units!r}, are wrong, so base_time is used"]


def _unix_time(field: Field, time: Field) -> np.ndarray:
    """Seconds since 1970, by the units of `time`. NaN if those are not CF's."""
    with suppress(ValueError):
        if units := parse_time_units(time.content.units):
            epoch = (units.epoch - _UNIX_EPOCH) / np.timedelta64(1, "s")
            return epoch + numbers(field) * units.seconds
    return np.full(field.values.shape, np.nan)


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    return not (np.isnan(one - other).all() or (np.abs(one - other) > 1).any())


FORMAT = Format("ARM", detect=_detect, names=_NAMES, translate=_translate)
