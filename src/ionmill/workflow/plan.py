"""What the Snakefile knows of a run. Every cluster job loads this, so it stays light."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from ionmill.common.file_state import files_digest
from ionmill.common.files import find_files, write_text
from ionmill.common.resources import PACKAGE, ROOT
from ionmill.config import DEMO_CONFIG, INSTRUMENTS, Config, parse_config
from ionmill.errors import IonmillError
from ionmill.formats.yaml_file import read_yaml
from ionmill.workflow.digest import code_digest
from ionmill.workflow.lock import LOCK_HELD_VARIABLE, STATE_FOLDER, lock_folder

ERRORS_FOLDER = STATE_FOLDER / "errors"
SIMULATED_FOLDER = "simulated"


@contextmanager
def exit_on_error() -> Iterator[None]:
    """End with the message alone, where Snakemake would wrap it in a trace."""
    try:
        yield
    except IonmillError as error:
        print(f"ionmill: error: {error}", file=sys.stderr, flush=True)
        os._exit(2)


class Plan:
    """The checked configuration, and each rule's share of it."""

    def __init__(self, workflow: Any) -> None:
        with exit_on_error():
            self.config = _load(workflow)
        self.instruments = self.config.instruments
        self.output = Path(self.config.output or "results").absolute()
        self.is_main_process: bool = workflow.is_main_process
        #: Files for cluster jobs to read, written once the run holds its folder.
        self.hand_over: dict[Path, str] = {}
        self._resolved = self.config.model_dump(mode="json", exclude={"output"})
        workflow.config.clear()
        workflow.config.update(self._resolved)
        if ROOT != PACKAGE / "_bundle":
            # The scripts of a checkout use its own library, whichever is installed.
            paths = [str(PACKAGE.parent), os.environ.get("PYTHONPATH", "")]
            os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

    def start(self) -> None:
        """Take the output folder for this run."""
        with exit_on_error():
            if LOCK_HELD_VARIABLE not in os.environ:
                lock_folder(Path.cwd())
            for path, text in self.hand_over.items():
                write_text(path, text)
        shutil.rmtree(ERRORS_FOLDER, ignore_errors=True)

    def simulated(self, instrument: str) -> list[str]:
        """The input of a rule that reads the user's files: in the demo, they must be made first."""
        return [f"{SIMULATED_FOLDER}/{instrument}"] if self.config.simulate else []

    def job(self, script: str, *keys: str, unwatched: tuple[str, ...] = ()) -> Callable[[Any], str]:
        """A rule's `params.job`: its code, its settings and the state of the files that they name.

        `script` is named `<instrument>_<verb>`, and sees only the `keys` of that section.
        The rule watches the files of the `unwatched` keys by other means.
        """
        instrument = script.partition("_")[0]
        section = getattr(self.config, instrument) if instrument in INSTRUMENTS else None

        @cache
        def describe() -> str:
            watched = [getattr(section, key) for key in keys if key not in unwatched]
            paths = [] if self.config.simulate else list(_paths_in(watched))
            with exit_on_error():
                files = files_digest(file for path in paths for file in find_files(path))
            return json.dumps(
                {
                    "code": code_digest(ROOT / "workflow" / "scripts" / f"{script}.py"),
                    "files": files,
                    "section": instrument if section else None,
                    "settings": {key: self._resolved[instrument][key] for key in keys},
                    "synthetic": bool(section and self._declares_synthetic(section)),
                },
                sort_keys=True,
            )

        # As a function it is worked out only for rules that are needed, and braces stay text.
        return lambda wildcards: describe()

    def _declares_synthetic(self, section: BaseModel) -> bool:
        folders = {part.casefold() for path in _paths_in(section) for part in path.parts}
        return bool(self.config.simulate or folders & {"synthetic", SIMULATED_FOLDER})

    def resolved_configuration(self, wildcards: Any) -> str:
        """The whole configuration with its defaults, for the report."""
        return json.dumps({key: value for key, value in self._resolved.items() if value})

    def figures(self, instrument: str) -> list[str]:
        """Every figure file of an instrument."""
        return [
            f"{instrument}/figures/{name}.{suffix}"
            for name in captions(instrument)
            for suffix in ("pdf", "png")
        ]


@cache
def captions(instrument: str) -> dict[str, str]:
    """The caption of each of an instrument's figures, by name, in the order of the report."""
    path = ROOT / "workflow" / "captions" / f"{instrument}.yaml"
    return yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _load(workflow: Any) -> Config:
    """Files are read again, and the demo only if none is given, so that nothing of it leaks."""
    start = Path(workflow.workdir_init)
    files = [start / file for file in workflow.overwrite_configfiles]
    options = dict(workflow.config_settings.config)
    if "output" in options:
        options["output"] = str(start / Path(str(options["output"])).expanduser())
    if not files and not options.keys() & set(INSTRUMENTS):
        return parse_config(_merged(read_yaml(DEMO_CONFIG), options), DEMO_CONFIG, start)
    if len({file.parent for file in files}) > 1:
        raise IonmillError("configuration files must share a folder, where relative paths start")
    given: dict[str, Any] = {}
    for layer in (*map(read_yaml, files), options):
        given = _merged(given, layer)
    source, base = (files[0], files[0].parent) if files else ("--config", start)
    return parse_config(given, source, base)


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if both else value
    return merged


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict):
        yield from _paths_in(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths_in(item)
