"""YAML as users type it."""

import re
from pathlib import Path
from typing import Any

import yaml

from ionmill.common.files import MB
from ionmill.errors import InputError
from ionmill.formats.text import read_text

MAX_YAML_BYTES = 1 * MB
MAX_YAML_DEPTH = 20
MAX_YAML_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would let overwrite the first in silence."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value!r} is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _plain_integer(loader: yaml.SafeLoader, node: Any) -> int | str:
    """YAML 1.1 reads the mode 0222 as octal, and the zone +1:00 as 60."""
    return int(node.value) if re.fullmatch(r"[+-]?\d{1,30}", node.value) else node.value


_Loader.add_constructor("tag:yaml.org,2002:int", _plain_integer)
# Times stay text, for the one date parser.
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping that a YAML (or JSON) file holds."""
    typed = read_text(path, MAX_YAML_BYTES).replace("\u00a0", " ")
    text = "\n".join(line.rstrip().expandtabs(4) for line in typed.split("\n")) + "\n"
    try:
        _check_limits(text, path)
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        advice = ""
        if "escape" in str(error.problem):
            advice = "; put a path with backslashes in 'single quotes'"
        elif "\n\t" in typed and "\n " in typed:
            advice = "; indent with either spaces or tabs, not both"
        raise InputError(path, f"{line}not valid YAML: {error.problem}{advice}") from None
    except (yaml.YAMLError, ValueError, LookupError, TypeError) as error:
        # A tag that does not fit its value, as in `!!bool 5`, raises the last three.
        raise InputError(path, f"not valid YAML: {error}") from None
    if not isinstance(content, dict):
        raise InputError(path, "holds no settings of the form `key: value`")
    return content


def _check_limits(text: str, path: Path) -> None:
    """Measure the content before it is built: aliases let a small file stand for an endless one."""
    values = 0
    # Of each open collection: its anchor, the values before it, and the levels under it.
    opened: list[list[Any]] = []
    anchors: dict[str | None, tuple[int, int]] = {}
    for event in yaml.parse(text, _Loader):
        size = levels = 0
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, values, 0])
            size, anchors[event.anchor] = 1, (MAX_YAML_VALUES, 0)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, below = opened.pop()
            levels = below + 1
            anchors[anchor] = values - before, levels
        elif isinstance(event, yaml.AliasEvent):
            size, levels = anchors.get(event.anchor, (1, 0))
        elif isinstance(event, yaml.ScalarEvent):
            size = 1
        values += size
        if opened:
            opened[-1][2] = max(opened[-1][2], levels)
        if len(opened) + levels > MAX_YAML_DEPTH:
            raise InputError(path, f"nests deeper than the limit of {MAX_YAML_DEPTH} levels")
        if values > MAX_YAML_VALUES:
            raise InputError(path, f"holds more than the limit of {MAX_YAML_VALUES} values")
