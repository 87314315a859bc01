"""The configuration that Snakemake was given, by `--configfile` and `--config`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ionmill.common.resources import ROOT
from ionmill.config import INSTRUMENTS, Config, output_folder, parse_config
from ionmill.errors import IonmillError
from ionmill.formats.yaml_file import read_yaml

_DEFAULT = Path("config", "config.yaml")


def configuration_of(workflow: Any) -> Config:
    """The files are read again, and the default only if none is given, so that nothing leaks."""
    start = Path(workflow.workdir_init)
    files = [start / file for file in workflow.overwrite_configfiles]
    options = dict(workflow.config_settings.config)
    output = options.pop("output", None)
    if not files and not options.keys() & set(INSTRUMENTS):
        files = [start / _DEFAULT if (start / _DEFAULT).is_file() else ROOT / _DEFAULT]
    if len({file.parent for file in files}) > 1:
        raise IonmillError("configuration files must share a folder, where relative paths start")
    given: dict[str, Any] = {}
    for layer in (*map(read_yaml, files), options):
        given = _merged(given, layer)
    source, base = (files[0], files[0].parent) if files else ("--config", start)
    config = parse_config(given, source, base)
    if output is not None:
        config.output = output_folder(str(output), "--config", start)
    config.output = config.output or str(start if workflow.overwrite_workdir else start / "results")
    return config


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if both else value
    return merged
