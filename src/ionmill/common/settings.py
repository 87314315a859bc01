"""The base of every settings model, and the field types that forgive how users type."""

import difflib
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from ionmill.common.files import find_files
from ionmill.common.layout import SIMULATED_FOLDER
from ionmill.errors import ConfigError

DateOrder = Literal["day_first", "month_first", "year_first"]
# The `date_order` of the section that is being validated, for the times typed anywhere in it.
_DATE_ORDER: ContextVar[DateOrder | None] = ContextVar("date_order", default=None)


def _key(text: object) -> str:
    return re.sub(r"[\s-]+", "_", str(text).strip().casefold())


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for argument in get_args(annotation) for choice in _choices(argument)]


def _as_chosen(value: Any, choices: list[str]) -> Any:
    """Text without its padding, and a choice as the model spells it."""
    if isinstance(value, list):
        return [_as_chosen(item, choices) for item in value]
    if isinstance(value, str):
        return next((choice for choice in choices if _key(choice) == _key(value)), value.strip())
    return value


class Settings(BaseModel):
    """Keys and choices ignore letter case. An unknown key is an error that suggests a near one."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="wrap")
    @classmethod
    def _read_as_typed(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, Mapping):
            return validate(given)
        matched = cls._match_keys(given)
        order = matched.get("date_order")
        outer = _DATE_ORDER.set(order if order in get_args(DateOrder) else _DATE_ORDER.get())
        try:
            return validate(matched)
        finally:
            _DATE_ORDER.reset(outer)

    @classmethod
    def _match_keys(cls, given: Mapping[Any, Any]) -> dict[str, Any]:
        names = {_key(name): name for name in cls.model_fields}
        matched = {}
        for key, value in given.items():
            name = key if key in cls.model_fields else names.get(_key(key))
            if name is None:
                near = difflib.get_close_matches(_key(key), names, n=1)
                hint = (
                    f"did you mean {names[near[0]]!r}?"
                    if near
                    else f"known: {', '.join(names.values())}"
                )
                raise ValueError(f"unknown key {key!r}; {hint}")
            if name in matched:
                raise ValueError(f"{name!r} is given twice")
            matched[name] = _as_chosen(value, _choices(cls.model_fields[name].annotation))
        return matched

    @classmethod
    def parse(cls, given: Any, source: object, base: Path | None = None) -> Self:
        """Validate, naming `source` in errors. Given a `base`, paths start there and must exist."""
        try:
            return cls.model_validate(given, context={"base": base})
        except ValidationError as error:
            problems = dict.fromkeys(_describe(problem) for problem in error.errors())
            raise ConfigError("\n".join(f"{source}: {problem}" for problem in problems)) from None


def paths_in(value: Any) -> Iterator[Path]:
    """The paths in a setting, at any depth."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict):
        yield from paths_in(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from paths_in(item)


def names_synthetic_input(settings: Settings) -> bool:
    """Input counts as synthetic if it lies under a folder of that name."""
    folders = {part.casefold() for path in paths_in(settings) for part in path.parts}
    return bool(folders & {"synthetic", SIMULATED_FOLDER})


def _describe(problem: Mapping[str, Any]) -> str:
    # Pydantic also lists the member of a union that it tried, such as literal['composition'].
    member = re.compile(r".*\[.*|(constrained-)?(float|int|str|bool)")
    place = ".".join(part for part in map(str, problem["loc"]) if not member.fullmatch(part))
    if problem["type"] == "missing":
        return f"{place} is required"
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"])
    elif problem["type"] == "model_type":
        reason = f"needs settings of the form `key: value` under it, not {problem['input']!r:.60}"
    else:
        reason = f"{problem['msg'].replace('Input should', 'should')}, not {problem['input']!r:.60}"
    return f"{place}: {reason}" if place else reason


def _input_path(path: Path, info: ValidationInfo) -> Path:
    base = (info.context or {}).get("base")
    if base is None:
        return path
    # Typed on Windows, or with accents composed otherwise than on the disk (macOS).
    typed = os.path.expanduser(path)  # noqa: PTH111 (pathlib's raises for an unknown user)
    forward = os.path.expanduser(str(path).replace("\\", "/"))  # noqa: PTH111
    # A folder may be called $HOME, so the path is first tried as it was typed.
    expanded = os.path.expandvars(forward)
    composed = (unicodedata.normalize("NFC", expanded), unicodedata.normalize("NFD", expanded))
    for candidate in (base / spelling for spelling in (typed, forward, expanded, *composed)):
        if os.path.exists(candidate) or find_files(candidate):  # noqa: PTH110 (never raises)
            return candidate
    if unset := re.findall(r"\$\{?(\w+)", expanded):
        raise ValueError(f"{path}: the variable {unset[0]} is not set")
    raise ValueError(f"{base / expanded} does not exist")


def _path_text(value: Any) -> Any:
    if value == "":
        raise ValueError("the path is empty")
    # A folder may be called 2018.
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {value}")
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value.strip()):
        raise ValueError(f"the comma of {value!r} could mark decimals or thousands; use a point")
    return value.replace(",", ".").replace("\u2212", "-")


def _time(value: Any) -> datetime:
    from ionmill.formats.dates import AmbiguousDateError, parse_times

    try:
        return parse_times([str(value)], _DATE_ORDER.get())[0].item()
    except AmbiguousDateError as error:
        raise ValueError(f"{error}; write it as 2015-08-13, or set date_order") from None


def _end_time(value: Any) -> datetime:
    from ionmill.formats.dates import has_clock

    rest_of_day = timedelta(days=1, microseconds=-1)
    return _time(value) if has_clock(str(value)) else _time(value) + rest_of_day


def _zone(value: Any) -> str:
    from ionmill.formats.dates import parse_zone

    # YAML reads the offsets +1 and -0500 as numbers.
    name = f"{value:+d}" if type(value) is int else str(value)
    parse_zone(name)
    return name


#: A file, folder or glob that the run reads. Its content decides whether a rule runs again.
InputPath = Annotated[Path, BeforeValidator(_path_text), AfterValidator(_input_path)]
#: A folder that the run writes.
OutputFolder = Annotated[str, BeforeValidator(_path_text)]
#: A float that may be typed with a decimal comma.
Number = Annotated[float, BeforeValidator(_number)]
#: A time in any spelling that is plain, or that its section's `date_order` settles. Held as UTC.
Time = Annotated[datetime, BeforeValidator(_time)]
#: The end of a period. A date alone takes in the whole of that day.
EndTime = Annotated[datetime, BeforeValidator(_end_time)]
Zone = Annotated[str, BeforeValidator(_zone)]
