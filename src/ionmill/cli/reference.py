"""Every configuration key, from the settings models.

`python -m ionmill.cli.reference docs/configuration.md` writes them into that page.
"""

import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from ionmill.common.files import write_text
from ionmill.config import Config

MARK = "<!-- Generated from here on: python -m ionmill.cli.reference docs/configuration.md -->"
_KINDS = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    Path: "path",
    datetime: "time",
}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def group_of(annotation: Any) -> type[BaseModel] | None:
    """The model of a key that holds further keys."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(group_of, get_args(annotation))), None)


def meaning(field: FieldInfo) -> str:
    return " ".join((field.description or "").split())


def as_yaml(value: Any) -> str:
    """A value on one line."""
    listed = [to_jsonable_python(value)]
    text = yaml.safe_dump(listed, default_flow_style=True, allow_unicode=True, width=sys.maxsize)
    return text.strip()[1:-1]


def default(field: FieldInfo) -> str:
    """The default as it would be typed, or nothing where there is none."""
    value = None if field.is_required() else field.get_default(call_default_factory=True)
    return "" if value is None else as_yaml(value)


def with_reference(page: str) -> str:
    """The page, with the current tables after its mark."""
    return "\n".join([page.partition(MARK)[0] + MARK, *_tables(Config, "")]) + "\n"


def _tables(model: type[BaseModel], place: str, purpose: str = "") -> Iterator[str]:
    yield f"\n### {f'`{place}`' if place else 'Top level'}\n"
    if purpose:
        yield f"{purpose}\n"
    yield "| key | takes | default | meaning |\n|---|---|---|---|"
    groups = []
    for name, field in model.model_fields.items():
        if group := group_of(field.annotation):
            groups.append((group, f"{place}.{name}".lstrip("."), meaning(field)))
            continue
        shown = "required" if field.is_required() else default(field) and f"`{default(field)}`"
        cells = [f"`{name}`", _kind(field.annotation, field.metadata), shown, meaning(field)]
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
    for arguments in groups:
        yield from _tables(*arguments)


def _kind(annotation: Any, constraints: Any = ()) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        more = [part for item in arguments[1:] for part in getattr(item, "metadata", [item])]
        return _kind(arguments[0], [*constraints, *more])
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if origin in (list, set, frozenset) or Ellipsis in arguments:
        return f"list of {_kind(arguments[0])}"
    if origin is tuple:
        return f"[{', '.join(map(_kind, arguments))}]"
    if origin is dict:
        return f"{{{_kind(arguments[0])}: {_kind(arguments[1])}}}"
    if arguments:
        return " or ".join(_kind(item, constraints) for item in arguments if item is not type(None))
    bounds = [
        f"{sign} {getattr(constraint, name):g}"
        for constraint in constraints
        for name, sign in _BOUNDS.items()
        if hasattr(constraint, name)
    ]
    return f"{_KINDS[annotation]} {', '.join(bounds)}".rstrip()


if __name__ == "__main__":
    write_text(path := Path(sys.argv[1]), with_reference(path.read_text(encoding="utf-8")))
