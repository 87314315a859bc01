"""Follow a page of the manual as its reader would, and compare what it shows with what happens.

- A `console` block has commands after `$ `, each followed by lines that it must print.
- A `python` block is run. A `text` block straight after it has lines that it must print.
- A block with a title, as in `yaml title="name.yaml"`, is saved under that name.
- A picture's title names the file that it shows.

Shown lines may leave out others, and `...` stands for any text. A decimal number may be off by one
in its last digit, as processors round differently.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
TUTORIALS = sorted(DOCS.glob("tutorials/*.md"))
#: These go on in the folder in which the tutorials were followed.
OTHER_PAGES = sorted({DOCS.parent / "README.md", *DOCS.rglob("*.md")} - set(TUTORIALS))

_BLOCK = re.compile(
    r'^```(?P<kind>\w*)(?: title="(?P<title>[^"]+)")?\n(?P<body>.*?)^```\n'
    r"(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
_PICTURE = re.compile(r'!\[[^]]+]\((\S+) "([^"]+)"\)')
_DECIMAL = re.compile(r"(\d+\.\d+)")


class PageError(AssertionError):
    """A page shows something other than what happens."""


def follow(page: Path, folder: Path) -> None:
    """Do what the page says, in a folder."""
    names: dict[str, object] = {}
    for block in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        if block["title"]:
            (folder / block["title"]).write_text(block["body"], encoding="utf-8")
        elif block["kind"] == "console":
            for step in re.split(r"^\$ ", block["body"], flags=re.MULTILINE)[1:]:
                command, _, shown = step.partition("\n")
                compare(shown, _run_command(command, folder), f"{page.name}: {command}")
        elif block["kind"] == "python":
            with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(block["body"], str(page), "exec"), names)
            compare(block["output"] or "", printed.getvalue(), f"{page.name}:\n{block['body']}")
    for source in pictures(page).values():
        if not (folder / source).is_file():
            raise PageError(f"{page.name} shows {source}, which was not made")


def pictures(page: Path) -> dict[Path, str]:
    """The file that each picture of a page shows."""
    found = _PICTURE.findall(page.read_text(encoding="utf-8"))
    return {(page.parent / picture).resolve(): source for picture, source in found}


def compare(shown: str, printed: str, place: str) -> None:
    """Raise unless the shown lines were printed, in their order."""
    lines = iter(printed.splitlines())
    for wanted in shown.splitlines():
        if wanted.strip() not in ("", "...") and not any(_matches(wanted, line) for line in lines):
            raise PageError(f"{place}\ndoes not print\n{wanted}\nbut\n{printed}")


def _matches(wanted: str, line: str) -> bool:
    parts = _DECIMAL.split(" ".join(wanted.split()))
    words = (re.escape(text).replace(re.escape("..."), ".*?") for text in parts[::2])
    found = re.fullmatch(_DECIMAL.pattern.join(words), " ".join(line.split()))
    return found is not None and all(
        abs(float(ours) - float(theirs)) < 1.5 * 10 ** -len(ours.partition(".")[2])
        for ours, theirs in zip(parts[1::2], found.groups(), strict=True)
    )


def _run_command(command: str, folder: Path) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", command],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        raise PageError(f"{command} ended with status {done.returncode}:\n{done.stdout}")
    return done.stdout
