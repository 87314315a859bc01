"""What the Snakefile knows of a run. Every cluster job loads this, so it stays light."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ionmill.common.layout import INSTRUMENTS, SIMULATED_FOLDER
from ionmill.common.resources import PACKAGE, ROOT
from ionmill.common.settings import names_synthetic_input
from ionmill.errors import IonmillError
from ionmill.workflow.configuration import from_command_line, from_module
from ionmill.workflow.freshness.digest import code_digest
from ionmill.workflow.freshness.records import stamp_path
from ionmill.workflow.freshness.watched import user_files_digest

_SCRIPTS = ROOT / "workflow" / "scripts"


@contextmanager
def exit_on_error() -> Iterator[None]:
    """End with the message alone, where Snakemake would wrap it in a trace."""
    try:
        yield
    except (IonmillError, OSError) as error:
        print(f"ionmill: error: {error}", file=sys.stderr, flush=True)
        os._exit(2)


class Plan:
    """The checked configuration, and what each job is to be told of it."""

    def __init__(self, workflow: Any, imported_with: Mapping[str, Any] | None) -> None:
        """`imported_with` is the `config:` that an importing workflow gives its module."""
        self.is_main_process: bool = workflow.is_main_process
        #: The output folder, if Snakemake is to work in it.
        self.workdir: str | None = None
        #: The output folder, from where Snakemake works.
        self.folder = self._prefix = Path()
        with exit_on_error():
            if imported_with is not None:
                self.config = from_module(imported_with)
                self._prefix = Path(self.config.output or ".")
            else:
                self._configure(workflow)
        self.instruments = self.config.instruments
        self.resolved = self.config.model_dump(mode="json", exclude={"output"})
        #: What makes the text of each job's stamp. Only the main process needs it.
        self.stamps: dict[Path, Callable[[], str]] = {}
        if ROOT != PACKAGE / "_bundle":
            # The scripts of a checkout use its own library, whichever is installed.
            paths = [str(PACKAGE.parent), os.environ.get("PYTHONPATH", "")]
            os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

    def _configure(self, workflow: Any) -> None:
        start = Path(workflow.workdir_init)
        files = [start / file for file in workflow.configfiles]
        self.config = from_command_line(files, workflow.config_settings.config, start)
        if not workflow.overwrite_workdir:
            self.workdir = self.config.output or str(start / "results")
        elif self.config.output:
            # With `--directory`, Snakemake passes over `workdir:`.
            Path(self.config.output).mkdir(parents=True, exist_ok=True)
            os.chdir(self.config.output)

    def file(self, name: str | Path) -> str:
        """For a rule, a file that is named from the output folder."""
        return str(self._prefix / name)

    def files(self, folder: str, *names: str) -> list[str]:
        return [self.file(f"{folder}/{name}") for name in names]

    def simulated(self, instrument: str) -> list[str]:
        """The input of a rule that reads the user's files: in the demo, they must be made first."""
        return self.files(SIMULATED_FOLDER, instrument) if self.config.simulate else []

    def script(self, rule: str) -> list[str]:
        """The command that starts a rule's script. `script:` fails where a path has spaces."""
        return [sys.executable, "-P", str(_SCRIPTS / f"{rule}.py")]

    def stamp(self, rule: str, *keys: str, chunk: str = "", **details: Any) -> str:
        """The input that holds all that a job depends on, and is rewritten when that changes.

        It has a digest of the script's code, the settings `keys` of the rule's instrument, a digest
        of the files that those name, and the `details`. The script sees no other setting.
        """
        instrument = rule.partition("_")[0]
        section = getattr(self.config, instrument) if instrument in INSTRUMENTS else None

        def text() -> str:
            # The periods of a DFMS archive have their own digests, which spares a second walk.
            watched = [key for key in keys if key != "archive" or not details.get("periods")]
            content = {
                "rule": rule,
                "code": code_digest(_SCRIPTS / f"{rule}.py"),
                "settings": {key: self.resolved[instrument][key] for key in keys},
                "files": user_files_digest({key: getattr(section, key) for key in watched}),
                "simulated": bool(self.config.simulate),
                "synthetic": bool(section and names_synthetic_input(section)),
                **details,
            }
            return json.dumps(content, indent=1) + "\n"

        path = stamp_path(f"{rule}_{chunk}" if chunk else rule)
        self.stamps[path] = text
        return self.file(path)
