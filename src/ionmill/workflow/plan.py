"""What the Snakefile knows of a run. Every cluster job loads this, so it stays light."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from ionmill.common.resources import PACKAGE, ROOT
from ionmill.config import INSTRUMENTS, SIMULATED_FOLDER
from ionmill.errors import IonmillError
from ionmill.workflow.configuration import configuration_of
from ionmill.workflow.freshness.digest import code_digest
from ionmill.workflow.freshness.watched import paths_in, user_files_digest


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
            self.config = configuration_of(workflow)
        self._omitted: set[tuple[str, str]] = set()
        self.instruments = self.config.instruments
        self.output = Path(str(self.config.output))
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
        if workflow.overwrite_workdir:
            # With `--directory`, Snakemake passes over `workdir:`.
            self.output.mkdir(parents=True, exist_ok=True)
            os.chdir(self.output)

    def simulated(self, instrument: str) -> list[str]:
        """The input of a rule that reads the user's files: in the demo, they must be made first."""
        return [f"{SIMULATED_FOLDER}/{instrument}"] if self.config.simulate else []

    def job(self, script: str, *keys: str, unwatched: tuple[str, ...] = ()) -> Callable[[Any], str]:
        """A rule's `params.job`: its code, its settings and the state of the files that they name.

        `script` is named `<instrument>_<verb>`, and sees only the `keys` of that section.
        Unless input is simulated, the rule watches the files of `unwatched` keys by other means.
        """
        instrument = script.partition("_")[0]
        section = getattr(self.config, instrument) if instrument in INSTRUMENTS else None

        @cache
        def describe() -> str:
            left_out = () if self.config.simulate else unwatched
            watched = {key: getattr(section, key) for key in keys if key not in left_out}
            with exit_on_error():
                files = user_files_digest(watched)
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
        folders = {part.casefold() for path in paths_in(section) for part in path.parts}
        return bool(self.config.simulate or folders & {"synthetic", SIMULATED_FOLDER})

    def resolved_configuration(self, wildcards: Any) -> str:
        """The whole configuration with its defaults, for the report."""
        return json.dumps({key: value for key, value in self._resolved.items() if value})

    def omit_figures(self, instrument: str, *names: str) -> None:
        """Leave out of the run and the report the figures that this configuration cannot fill."""
        self._omitted.update((instrument, name) for name in names)

    def captions(self, instrument: str) -> dict[str, str]:
        """The captions of the figures that this run makes."""
        every = captions(instrument).items()
        return {name: text for name, text in every if (instrument, name) not in self._omitted}

    def figures(self, instrument: str) -> list[str]:
        """Every figure file of an instrument."""
        return [
            f"{instrument}/figures/{name}.{suffix}"
            for name in self.captions(instrument)
            for suffix in ("pdf", "png")
        ]


@cache
def captions(instrument: str) -> dict[str, str]:
    """The caption of each of an instrument's figures, by name, in the order of the report."""
    path = ROOT / "workflow" / "captions" / f"{instrument}.yaml"
    return yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
