"""Digests of the code and resources that a rule uses.

In a job's stamp, they make Snakemake run it again when any of that changes.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

from ionmill.common.files import find_files
from ionmill.common.resources import PACKAGE, ROOT

_IMPORT = re.compile(
    r"^ *(?:from (?P<package>[\w.]+) )?import (?P<names>\([^)]*\)|.*)", re.MULTILINE
)


def code_digest(script: Path) -> str:
    """A digest of a script, the modules that it imports at any remove, and their resources."""
    digest = hashlib.sha256()
    for content in sorted(map(_content_digest, used_files(script))):
        digest.update(content)
    return digest.hexdigest()[:16]


def used_files(script: Path) -> set[Path]:
    """The script and all of ionmill that it needs."""
    used, pending = {script}, [script]
    while pending:
        found = _direct_uses(pending.pop()) - used
        used |= found
        pending.extend(path for path in found if path.suffix == ".py")
    return used


@cache
def _content_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@cache
def _direct_uses(source: Path) -> frozenset[Path]:
    text = source.read_text(encoding="utf-8")
    # Parsing whole modules would add half a second to every dry run.
    modules: list[str] = []
    for statement in _IMPORT.finditer(text):
        names = re.findall(r"[\w.]+", statement["names"])
        package = statement["package"]
        modules += [package, *(f"{package}.{name}" for name in names)] if package else names
    resources = [
        file for name, files in _resources().items() if f'"{name}"' in text for file in files
    ]
    files = [file for module in modules if (file := _module_file(module))]
    return frozenset(files + resources)


@cache
def _resources() -> dict[str, list[Path]]:
    """The files behind each name that `resource_path` takes, but for the instruments' folders."""
    root = ROOT / "resources"
    return {path.relative_to(root).as_posix(): find_files(path) for path in root.glob("*/**/*")}


@cache
def _module_file(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != "ionmill":
        return None
    path = PACKAGE.joinpath(*parts)
    return next((f for f in (path.with_suffix(".py"), path / "__init__.py") if f.is_file()), None)
