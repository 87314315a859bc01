"""The files that ship with ionmill: the workflow, example configurations and constants."""

from functools import cache
from pathlib import Path
from typing import Any

import yaml

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries these files inside the package; a checkout has them at its top.
ROOT = PACKAGE / "_bundle" if (PACKAGE / "_bundle").is_dir() else PACKAGE.parents[1]


def resource_path(name: str) -> Path:
    """A file or folder under `resources/`.

    Write the name as one string literal: that is how a rule learns that it depends on it.
    """
    return ROOT / "resources" / name


@cache
def load_resource(name: str) -> Any:
    """The content of a YAML resource. It is shared: do not change it."""
    return yaml.safe_load(resource_path(name).read_text(encoding="utf-8"))


@cache
def captions(instrument: str) -> dict[str, str]:
    """The caption of each of an instrument's figures, by name, in the order of the report."""
    path = ROOT / "workflow" / "captions" / f"{instrument}.yaml"
    return yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
