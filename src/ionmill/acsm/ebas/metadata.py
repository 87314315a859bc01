"""What only the station knows of its submission, from a YAML form or an earlier EBAS file."""

import csv
import difflib
import re
from pathlib import Path
from typing import Any

from ionmill.common.files import MB
from ionmill.common.resources import load_resource
from ionmill.errors import InputError
from ionmill.formats.containers.nasa_ames.header import is_nasa_ames, read_header
from ionmill.formats.text import read_text
from ionmill.formats.yaml_file import read_yaml

#: The values of each tag. People and the organization are rows of comma-separated values.
Metadata = dict[str, list[str]]
#: In a comment, ionmill's own part starts with this.
OWN_COMMENT = "Processed with ionmill"

_FORM = load_resource("acsm/ebas_metadata.yaml")
_TAGS = _FORM["required"] | _FORM["optional"]
_LARGEST_FILE, _LONGEST_VALUE = 256 * MB, 2000
_ORGANIZATION_PARTS = 8
# They describe one submission, and not the station.
_NOT_REUSED = ("Version", "Version description")


def read_metadata(path: Path) -> Metadata:
    """Raises an error that names every tag that is missing or wrong."""
    text = read_text(path, _LARGEST_FILE)
    given = _from_submission(text, path) if is_nasa_ames(text) else _from_form(path)
    found = {tag: [*filter(None, map(one_line, given.get(tag, [])))] for tag in _TAGS}
    metadata = {tag: values for tag, values in found.items() if values}
    problems = [problem for tag in metadata if (problem := _problem(tag, metadata))]
    if missing := [tag for tag in _FORM["required"] if tag not in metadata]:
        problems.insert(0, f"lacks {', '.join(missing)}")
    if problems:
        raise InputError(path, f"as EBAS metadata: {'; '.join(problems)}")
    return _with_whole_addresses(metadata)


def form() -> str:
    """The commented form, with nothing filled in."""
    lines = ["# What EBAS must know of your station. Name this file as acsm.ebas.metadata."]
    lines += ["# Put a value in quotes if it has a colon or a # in it."]
    for kind, tags in _FORM.items():
        lines += ["", f"# ---- {kind.capitalize()} ----"]
        for tag, entry in tags.items():
            lines += [f"# {entry['about']}."] if "about" in entry else []
            lines.append(f"{tag}:")
    return "\n".join(lines) + "\n"


def one_line(text: str) -> str:
    """A line break or a control character would break the header."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def parts_of(row: str, delimiter: str = ",") -> list[str]:
    parts = next(csv.reader([row], delimiter=delimiter, skipinitialspace=True), [])
    return [part.strip() for part in parts]


def quoted(text: str, delimiter: str = ",") -> str:
    """EBAS splits its lines as CSV is split."""
    return '"{}"'.format(text.replace('"', '""')) if delimiter in text or '"' in text else text


def _key(tag: object) -> str:
    return re.sub(r"[\W_]+", "", str(tag).casefold()).replace("isation", "ization")


def _from_form(path: Path) -> Metadata:
    tags, given = {_key(tag): tag for tag in _TAGS}, {}
    for typed, value in read_yaml(path).items():
        if (tag := tags.get(_key(typed))) is None:
            near = difflib.get_close_matches(_key(typed), tags, n=1)
            hint = f"did you mean {tags[near[0]]!r}?" if near else "`ionmill init` writes a form"
            raise InputError(path, f"unknown key {str(typed)[:60]!r}; {hint}")
        values: list[Any] = value if isinstance(value, list) else [value]
        if tag in given or any(isinstance(each, dict | list | bool) for each in values):
            raise InputError(path, f"give {tag} once, as text; put it in quotes if it has a colon")
        given[tag] = [str(each) for each in values if each is not None]
    return given | {"Projects": [" ".join(given.get("Projects", [])).replace(",", " ")]}


def _from_submission(text: str, path: Path) -> Metadata:
    header = read_header(text, path)
    tags = {_key(tag): tag for tag in _TAGS if tag not in _NOT_REUSED}
    given = {"Organization": [header.organization], "Projects": [header.mission]}
    for line in header.remarks.splitlines():
        typed, *value = parts_of(one_line(line)[: 2 * _LONGEST_VALUE], ":") or [""]
        if tag := tags.get(_key(typed)):
            given.setdefault(tag, []).append(":".join(value))
    given["Comment"] = [each.partition(OWN_COMMENT)[0] for each in given.get("Comment", [])]
    return given


def _problem(tag: str, metadata: Metadata) -> str | None:
    entry, values = _TAGS[tag], metadata[tag]
    first = values[0]
    if max(map(len, values)) > _LONGEST_VALUE:
        return f"{tag} is longer than the limit of {_LONGEST_VALUE} characters"
    if len(values) > 1 and not entry.get("is_list"):
        return f"{tag} is given {len(values)} times"
    if not re.fullmatch(entry.get("pattern", ".*"), first):
        return f"{tag} cannot be {first[:60]!r} ({entry['about']})"
    if entry.get("is_list") and not all(all([*parts_of(each), ""][:2]) for each in values):
        return f"each {tag} needs a last name, a comma and a first name"
    if tag == "Organization" and len(_organization(metadata)) > _ORGANIZATION_PARTS:
        return f'{tag} has over {_ORGANIZATION_PARTS} parts; put one with a comma in "quotes"'
    for own, other, length in (
        ("Platform code", "Station code", 6),
        ("Method ref", "Laboratory code", 5),
    ):
        if tag == own and not first.startswith(start := metadata.get(other, [""])[0][:length]):
            return f"{tag} must start with {start}, as {other} does"
    return None


def _organization(metadata: Metadata) -> list[str]:
    """Without the laboratory's code, which an EBAS file has in front."""
    parts = parts_of(metadata["Organization"][0])
    parts = parts[1:] if re.fullmatch(_TAGS["Laboratory code"]["pattern"], parts[0]) else parts
    return parts + [""] * (_ORGANIZATION_PARTS - len(parts))


def _with_whole_addresses(metadata: Metadata) -> Metadata:
    """A person without an address belongs to the organization."""
    organization = _organization(metadata)
    rows = {"Organization": [[*metadata["Laboratory code"], *organization]]}
    for tag in ("Originator", "Submitter"):
        rows[tag] = []
        for parts in map(parts_of, metadata[tag]):
            parts = [*parts, ""][:3] + organization if len(parts) <= 3 else parts
            rows[tag].append(parts + [""] * (3 + _ORGANIZATION_PARTS - len(parts)))
    return metadata | {tag: [", ".join(map(quoted, row)) for row in rows[tag]] for tag in rows}
