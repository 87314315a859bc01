"""The configuration of a run: which instruments, with which settings, into which folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from ionmill.acsm.settings import AcsmSettings
from ionmill.common.resources import ROOT
from ionmill.common.settings import OutputFolder, Settings
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import ConfigError
from ionmill.formats.yaml_file import read_yaml
from ionmill.sam.settings import SamSettings

INSTRUMENTS = ("dfms", "sam", "acsm")
DEMO_CONFIG = ROOT / "config" / "demo.yaml"


class Simulation(Settings):
    seed: int = Field(1, ge=0)
    """Seed of the random numbers."""


class Config(Settings):
    output: OutputFolder | None = None
    """Folder of the products. Default: `results` in the current folder."""
    simulate: Simulation | None = None
    """Simulate the input first, as the demo does. Input paths then start at the output folder."""
    dfms: DfmsSettings | None = None
    sam: SamSettings | None = None
    acsm: AcsmSettings | None = None

    @property
    def instruments(self) -> list[str]:
        """The instruments that are run."""
        return [name for name in INSTRUMENTS if getattr(self, name) is not None]


def load_config(path: str | Path) -> Config:
    """Read and check a configuration file. Its relative paths start at its folder."""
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
    if config.output is not None:
        folder = os.path.expanduser(config.output.replace("\\", "/"))  # noqa: PTH111
        config.output = str(base / folder)
    return config
