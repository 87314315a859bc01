"""The configuration of a run: which instruments, with which settings, into which folder."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from ionmill.acsm.settings import AcsmSettings
from ionmill.common.files import find_files
from ionmill.common.layout import INSTRUMENTS, SIMULATED_FOLDER
from ionmill.common.resources import ROOT
from ionmill.common.settings import OutputFolder, Settings
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import ConfigError
from ionmill.formats.yaml_file import read_yaml
from ionmill.sam.settings import SamSettings

DEMO_CONFIG = ROOT / "config" / "demo.yaml"


class Simulation(Settings):
    seed: int = Field(1, ge=0)
    """Seed of the random numbers."""


class Config(Settings):
    output: OutputFolder | None = None
    """Folder of the products. Default: `results` in the current folder."""
    simulate: Simulation | None = None
    """Simulate input first, as the demo does. Paths into `simulated/` then name that input."""
    dfms: DfmsSettings | None = None
    sam: SamSettings | None = None
    acsm: AcsmSettings | None = None

    @property
    def instruments(self) -> list[str]:
        """The instruments that are run."""
        return [name for name in INSTRUMENTS if getattr(self, name) is not None]


def load_config(path: str | Path) -> Config:
    """Read and check a configuration file.

    Parameters
    ----------
    path : str or pathlib.Path
        A YAML file. Its relative paths start at its folder.

    Returns
    -------
    Config
        Its attributes `dfms`, `sam` and `acsm` are the settings that `process` takes, or None for
        an instrument that the file does not name.

    Raises
    ------
    IonmillError
        If the file cannot be read, a key is unknown, or an input does not exist.
    """
    path = Path(path).absolute()
    return parse_config(read_yaml(path), path, path.parent)


def parse_config(given: Mapping[str, Any], source: object, base: Path) -> Config:
    """Check a configuration whose relative paths start at `base`."""
    keys = {str(key).strip().casefold(): value for key, value in given.items()}
    for name in INSTRUMENTS:
        if name in keys and keys[name] is None:
            raise ConfigError(f"{source}: {name} has no settings under it; are they indented?")
    # Simulated input does not exist yet.
    config = Config.parse(given, source, base if keys.get("simulate") is None else None)
    if not config.instruments:
        raise ConfigError(f"{source}: names no instrument; add one of {', '.join(INSTRUMENTS)}")
    if config.simulate:
        _anchor_own_files(config, base)
    if config.output is not None:
        config.output = output_folder(config.output, source, base)
    return config


def is_simulated(path: Path) -> bool:
    """Whether a path of a checked configuration names input that the run itself simulates."""
    return path.parts[:1] == (SIMULATED_FOLDER,)


def _anchor_own_files(value: Any, base: Path) -> Any:
    """Beside simulated input, the user's own files start at `base`, else at the output folder."""
    if isinstance(value, Path) and not is_simulated(value):
        spellings = (value, os.path.expandvars(os.path.expanduser(value)))  # noqa: PTH111
        places = [base / spelling for spelling in spellings]
        return next((path for path in places if path.exists() or find_files(path)), value)
    if isinstance(value, BaseModel):
        value.__dict__.update(_anchor_own_files(dict(value), base))
    elif isinstance(value, dict):
        return {key: _anchor_own_files(item, base) for key, item in value.items()}
    elif isinstance(value, list):
        return [_anchor_own_files(item, base) for item in value]
    return value


def output_folder(typed: str, source: object, base: Path) -> str:
    """With `~` and variables such as `$SCRATCH` filled in, unless a folder has that very name."""
    folder = os.path.expanduser(typed.replace("\\", "/"))  # noqa: PTH111
    if not (base / folder).is_dir():
        folder = os.path.expandvars(folder)
        if unset := re.search(r"\$\{?([A-Za-z_]\w*)", folder):
            raise ConfigError(f"{source}: output: the variable {unset[1]} is not set")
    return str(base / folder)
