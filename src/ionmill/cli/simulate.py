"""`ionmill simulate`: the demo's input as files, to look at or to try settings on."""

import os
import shlex
import shutil
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import yaml

from ionmill.common.files import write_text
from ionmill.config import DEMO_CONFIG, INSTRUMENTS, SIMULATED_FOLDER
from ionmill.errors import IonmillError
from ionmill.formats.yaml_file import read_yaml


def simulate(instruments: Sequence[str], folder: Path, seed: int | None) -> None:
    if unknown := [name for name in instruments if name not in INSTRUMENTS]:
        raise IonmillError(f"{unknown[0]!r} is not one of {', '.join(INSTRUMENTS)}")
    config, data = folder / "config.yaml", folder / SIMULATED_FOLDER
    for path in (config, data):
        if os.path.lexists(path):
            raise IonmillError(f"{path} exists, and is left as it is; name a new folder with --out")
    demo = read_yaml(DEMO_CONFIG)
    seed = demo["simulate"]["seed"] if seed is None else seed
    sections = {name: demo[name] for name in INSTRUMENTS if name in (instruments or INSTRUMENTS)}
    data.mkdir(parents=True)
    try:
        for name in sections:
            print(f"Simulating {name.upper()} in {data / name}", flush=True)
            import_module(f"ionmill.simulate.{name}").simulate(data / name, seed)
        settings = yaml.safe_dump(sections, sort_keys=False, allow_unicode=True)
        write_text(config, f"# SYNTHETIC DATA, from `ionmill simulate --seed {seed}`.\n{settings}")
    except BaseException:
        # Part of an archive would pass for a whole one.
        shutil.rmtree(data, ignore_errors=True)
        raise
    print(f"\nThese data are synthetic. To process them: ionmill run {shlex.quote(str(config))}")
