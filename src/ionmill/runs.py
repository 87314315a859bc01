"""Open the output folder of a run."""

import html
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from ionmill.common.layout import INSTRUMENTS, PREVIOUS, instruments_in
from ionmill.errors import InputError


class Run:
    """The results in one output folder.

    Attributes
    ----------
    dfms, sam, acsm : Results
        What that instrument's `process` returns. Asking for one that the folder lacks is an error.
    instruments : list of str
        The instruments that the folder has.
    folder : pathlib.Path
        The folder.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.instruments = folder, instruments_in(folder)

    @cached_property
    def dfms(self) -> Any:
        return self._open("dfms")

    @cached_property
    def sam(self) -> Any:
        return self._open("sam")

    @cached_property
    def acsm(self) -> Any:
        return self._open("acsm")

    def _open(self, name: str) -> Any:
        if name not in self.instruments:
            raise _lacking(self.folder, name)
        module = import_module(f"ionmill.{name}.run.results")
        return getattr(module, f"{name.title()}Results")._open(self.folder / name)

    def __repr__(self) -> str:
        return "\n\n".join([str(self.folder), *(repr(getattr(self, n)) for n in self.instruments)])

    def _repr_html_(self) -> str:
        parts = (getattr(self, name)._repr_html_() for name in self.instruments)
        return f"<p>{html.escape(str(self.folder))}</p>{''.join(parts)}"


def open_run(folder: str | Path = "results") -> Run:
    """Open what `ionmill run` or Snakemake has written, in this or an earlier release.

    Parameters
    ----------
    folder : str or pathlib.Path
        The output folder, which holds `report.html`. Nothing in it is changed.

    Returns
    -------
    Run
        Its attributes `dfms`, `sam` and `acsm` are what each instrument's `process` returns.

    Raises
    ------
    IonmillError
        If the folder holds no products.

    Examples
    --------
    >>> ionmill.open_run("results").sam.mixing_ratios  # doctest: +SKIP
    """
    run = Run(Path(folder).expanduser().absolute())
    if not run.instruments:
        raise _lacking(run.folder, *INSTRUMENTS)
    return run


def _lacking(folder: Path, *names: str) -> InputError:
    reason = f"holds no products of {' or '.join(map(str.upper, names))}"
    if not folder.is_dir():
        reason = "is not a folder"
    elif set(names) & set(instruments_in(folder / PREVIOUS)):
        reason += f"; those of an earlier run are in {folder / PREVIOUS}"
    elif folder.name in INSTRUMENTS:
        reason += "; name the folder above it"
    return InputError(folder, reason)
