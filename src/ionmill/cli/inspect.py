"""`ionmill inspect`: what one file holds, and whether we read it as it is meant."""

import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ionmill.cli.feedback import hidden, of_file, of_run
from ionmill.cli.terminal import printable
from ionmill.common.files import check_size, write_text
from ionmill.common.inspection import Inspection
from ionmill.config import INSTRUMENTS
from ionmill.errors import InputError, IonmillError

_VERDICTS = {True: "confirmed", False: "BROKEN", None: "cannot tell"}
_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def inspect(path: Path, plot: Path | None, feedback: Path | None = None) -> None:
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise IonmillError(f"--plot {plot}: the name must end in {', '.join(_PLOT_SUFFIXES)}")
    if feedback:
        _write_feedback(path, feedback)
        if not plot:
            return
    found = _inspection(path)
    print(printable("\n".join(_lines(path, found))))
    if plot:
        from ionmill.common.plotting import save_figure

        if found.draw is None:
            raise InputError(path, "holds nothing that we can plot")
        save_figure(found.draw, [plot], synthetic=found.synthetic)
        print(f"\nPlot: {plot}")


def _inspection(path: Path) -> Inspection:
    if path.is_dir():
        raise InputError(path, "is a folder; name one file, or try `ionmill init` on it")
    # Each reader has its own limit.
    check_size(path, sys.maxsize)
    found = next(filter(None, (inspect_file(path) for inspect_file in _inspectors())), None)
    if found is None:
        reason = "is not a DFMS, SAM or ACSM file that we know, nor a product"
        raise InputError(path, reason + import_module("ionmill.acsm.inspect").naming_hint(path))
    return found


def _write_feedback(path: Path, target: Path) -> None:
    if os.path.lexists(target):
        raise IonmillError(f"{target} exists, and is left as it is; name a new file")
    if path.is_dir():
        text = of_run(path)
    else:
        check_size(path, sys.maxsize)
        try:
            found = _inspection(path)
            checks = [replace(check, found=hidden(check.found)) for check in found.checks]
            verdicts = [f"Taken for: {found.kind}", *_assumptions(replace(found, checks=checks))]
        except IonmillError as error:
            # A file that we cannot read is the one that we most want to hear of.
            verdicts = [f"Refused: {hidden(getattr(error, 'reason', str(error)))}"]
        text = of_file(path, verdicts)
    write_text(target, text)
    print(f"Wrote {target}. It hides your numbers but not your words: read it before you send it.")


def _inspectors() -> Iterator[Callable[[Path], Inspection | None]]:
    # Products come first: the ACSM's input may be netCDF too.
    yield import_module("ionmill.cli.inspect_product").inspect_file
    for instrument in INSTRUMENTS:
        yield import_module(f"ionmill.{instrument}.inspect").inspect_file


def _lines(path: Path, found: Inspection) -> Iterator[str]:
    yield f"{path}: {found.kind}{' (SYNTHETIC DATA)' if found.synthetic else ''}"
    width = max(map(len, found.facts), default=0)
    for name, value in found.facts.items():
        yield f"  {name:{width}}  " + str(value).replace("\n", "\n" + " " * (width + 4))
    yield from _assumptions(found)


def _assumptions(found: Inspection) -> Iterator[str]:
    if not found.checks:
        return
    yield "\nOur assumptions"
    verdicts = [_VERDICTS[None if c.holds is None else bool(c.holds)] for c in found.checks]
    for check, verdict in zip(found.checks, verdicts, strict=True):
        yield f"  {verdict:11}  {check.assumption}" + (f": {check.found}" if check.found else "")
    if broken := verdicts.count(_VERDICTS[False]):
        yield f"\nThis file breaks {broken} of them. Look into that before you use its results."
