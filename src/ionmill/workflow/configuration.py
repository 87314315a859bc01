"""The configuration that Snakemake was given: by its command line, or by an importing workflow."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from snakemake.utils import update_config

from ionmill.common.layout import INSTRUMENTS
from ionmill.common.resources import ROOT
from ionmill.config import Config, output_folder, parse_config
from ionmill.errors import ConfigError
from ionmill.formats.yaml_file import read_yaml

_DEFAULT = Path("config", "config.yaml")


def from_command_line(files: Sequence[Path], options: Mapping[str, Any], start: Path) -> Config:
    """From `--configfile` and `--config`. The default is read only if neither names an instrument.

    The files are read again, since Snakemake takes the mode 0222 for an octal number.
    """
    options = dict(options)
    output = options.pop("output", None)
    if not files and not options.keys() & set(INSTRUMENTS):
        files = [start / _DEFAULT if (start / _DEFAULT).is_file() else ROOT / _DEFAULT]
    if len({file.parent for file in files}) > 1:
        raise ConfigError("configuration files must share a folder, where relative paths start")
    given: dict[str, Any] = {}
    for layer in (*map(read_yaml, files), options):
        update_config(given, layer)
    source, base = (files[0], files[0].parent) if files else ("--config", start)
    config = parse_config(given, source, base)
    if output is not None:
        config.output = output_folder(str(output), "--config", start)
    return config


def from_module(given: Mapping[str, Any]) -> Config:
    """As in any module, relative paths start at the importing workflow's working directory."""
    config = parse_config(given, "the config: of ionmill's module", Path.cwd())
    if config.output and Path(config.output).is_relative_to(Path.cwd()):
        config.output = str(Path(config.output).relative_to(Path.cwd()))
    return config
