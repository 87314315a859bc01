"""`ionmill init`: a commented configuration for the data in a folder."""

import os
import shlex
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from textwrap import wrap
from typing import Any

from pydantic import BaseModel

from ionmill.cli.reference import as_yaml, default, group_of, meaning
from ionmill.cli.terminal import printable
from ionmill.common.files import write_text
from ionmill.config import INSTRUMENTS, Config, load_config
from ionmill.errors import ConfigError, InputError, IonmillError

_HEADING = """\
# Written by `ionmill init`. Relative paths start at this file.
# A key behind a # shows its default: remove the # to set it.
# docs/configuration.md lists every key."""
_FORM = "ebas-metadata.yaml"
# The ACSM's section is the last, so this continues it.
_EBAS = f"""
  # For the files of EBAS's levels 0a, 1 and 2: the filled form, or last year's submission. Also the
  # temperature and pressure that the concentrations refer to, unless the data have them.
  # ebas:
  #   metadata: {_FORM}
  #   temperature_k:
  #   pressure_hpa:"""


def init(folder: Path, path: Path) -> None:
    if not folder.is_dir():
        raise InputError(folder, "is not a folder")
    if os.path.lexists(path):
        raise IonmillError(f"{path} exists, and is left as it is; name a new file with --out")
    found = {}
    for name in INSTRUMENTS:
        if settings := import_module(f"ionmill.{name}.inspect").discover(folder.resolve()):
            found[name] = _as_typed(settings, path.resolve().parent)
    if not found:
        raise IonmillError(
            f"found no DFMS, SAM or ACSM data under {folder.absolute()}; "
            "`ionmill inspect FILE` says what we make of one file"
        )
    lines = [_HEADING, *_sections(found)]
    if "acsm" in found:
        lines.append(_EBAS)
    write_text(path, "\n".join(lines) + "\n")
    for name, settings in found.items():
        for key, value in settings.items():
            shown = "not set: the files do not give it" if _is_open(value) else as_yaml(value)
            print(printable(f"{name}.{key}: {shown}"))
    print(f"\nWrote {path}.")
    if "acsm" in found and not os.path.lexists(form := path.with_name(_FORM)):
        write_text(form, import_module("ionmill.acsm.ebas.metadata").form())
        print(f"For files to submit to EBAS, fill in {form}, and set acsm.ebas.")
    try:
        load_config(path)
    except ConfigError as error:
        print(printable(f"It needs an edit before it runs:\n{error}"))
    print(f"Look it over, then: ionmill run {shlex.quote(str(path))}")


def _is_open(value: Any) -> bool:
    """Whether the data leave a setting, or each in a group, to the user."""
    is_group = isinstance(value, Mapping) and bool(value)
    return all(map(_is_open, value.values())) if is_group else value is None


def _as_typed(value: Any, base: Path) -> Any:
    """Paths under the file's folder are relative, so that the two can be moved together."""
    if isinstance(value, Path):
        return str(value.relative_to(base) if value.is_relative_to(base) else value)
    if isinstance(value, Mapping):
        return {key: _as_typed(item, base) for key, item in value.items()}
    return [_as_typed(item, base) for item in value] if isinstance(value, list) else value


def _sections(found: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    for name, settings in found.items():
        model = group_of(Config.model_fields[name].annotation)
        assert model
        yield f"\n{name}:"
        yield "\n\n".join(_entries(model, settings))


def _entries(model: type[BaseModel], found: Mapping[str, Any]) -> Iterator[str]:
    fields = model.model_fields
    for key in dict.fromkeys([*found, *fields]):
        text, value = meaning(fields[key]), found.get(key)
        if key in found and _is_open(value):
            text = f"TO SET: the files do not give this. {text}"
        if not _is_open(value):
            entry = f"{key}: {as_yaml(value)}"
        elif value is not None:
            entry = f"# {key}: {as_yaml(value)}"
        elif group_of(fields[key].annotation):
            continue
        else:
            entry = f"# {key}: {default(fields[key])}".rstrip()
        comment = wrap(text, 96, initial_indent="  # ", subsequent_indent="  # ")
        yield "\n".join([*comment, f"  {entry}"])
