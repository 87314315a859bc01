"""`ionmill simulate`: the demo's input as files, to look at or to try settings on."""

import os
import shlex
import shutil
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from ionmill.common.files import write_text
from ionmill.config import DEMO_CONFIG, INSTRUMENTS, SIMULATED_FOLDER
from ionmill.errors import IonmillError
from ionmill.formats.yaml_file import read_yaml

#: Input that the demo lacks: the instrument, and the simulator, which also gives the settings.
_EXAMPLES = {"sources": ("acsm", "acsm_sources"), "station": ("acsm", "acsm_station")}


def simulate(instruments: Sequence[str], folder: Path, seed: int | None) -> None:
    known, names = [*INSTRUMENTS, *_EXAMPLES], instruments or INSTRUMENTS
    if unknown := [name for name in instruments if name not in known]:
        raise IonmillError(f"{unknown[0]!r} is not one of {', '.join(known)}")
    chosen: dict[str, str] = {}
    for name in (name for name in known if name in names):
        instrument = _EXAMPLES[name][0] if name in _EXAMPLES else name
        if (other := chosen.setdefault(instrument, name)) != name:
            raise IonmillError(f"{other} and {name} are both {instrument.upper()} input; name one")
    config, data = folder / "config.yaml", folder / SIMULATED_FOLDER
    for path in (config, data):
        if os.path.lexists(path):
            raise IonmillError(f"{path} exists, and is left as it is; name a new folder with --out")
    demo = read_yaml(DEMO_CONFIG)
    seed = demo["simulate"]["seed"] if seed is None else seed
    sections = {}
    data.mkdir(parents=True)
    try:
        for instrument, name in chosen.items():
            print(f"Simulating {instrument.upper()} in {data / name}", flush=True)
            module = _EXAMPLES[name][1] if name in _EXAMPLES else name
            own = import_module(f"ionmill.simulate.{module}").simulate(data / name, seed)
            is_demo = name == instrument
            sections[instrument] = demo[name] if is_demo else _under(f"{data.name}/{name}", own)
        settings = yaml.safe_dump(sections, sort_keys=False, allow_unicode=True)
        write_text(config, f"# SYNTHETIC DATA, from `ionmill simulate --seed {seed}`.\n{settings}")
    except BaseException:
        # Part of an archive would pass for a whole one.
        shutil.rmtree(data, ignore_errors=True)
        raise
    print(f"\nThese data are synthetic. To process them: ionmill run {shlex.quote(str(config))}")


def _under(folder: str, value: Any) -> Any:
    """Settings whose paths start at `folder`, as text that starts at the configuration."""
    if isinstance(value, dict):
        return {key: _under(folder, item) for key, item in value.items()}
    return f"{folder}/{value.as_posix()}" if isinstance(value, Path) else value
