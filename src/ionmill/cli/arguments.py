"""The commands and their options. Each names the function that takes them."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ionmill import __version__

_OVERVIEW = """\
first steps:
  ionmill run                            the demo on simulated data, into results/
  ionmill fetch sam 25012 25027          download two SAM experiments into data/
  ionmill init data                      write config.yaml for what lies in data/
  ionmill run config.yaml                process it

`ionmill COMMAND --help` says more."""

_RUN_EXAMPLES = """\
What follows `--` goes to Snakemake. Targets are named from the output folder.

examples:
  ionmill run config.yaml -- -n                          say what would be done
  ionmill run config.yaml -- dfms/figures/figure1.pdf    make one file
  ionmill run config.yaml -- --profile slurm             run on a cluster"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ionmill",
        description="Turn Rosetta DFMS, Curiosity SAM and aerosol ACSM archives\n"
        "into calibrated netCDF products, tables and figures.",
        epilog=_OVERVIEW,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ionmill {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", title="commands")
    for add in (_add_run, _add_init, _add_inspect, _add_traces, _add_fetch, _add_simulate):
        add(commands)
    return parser


def _command(commands: Any, name: str, purpose: str, call: str = "", epilog: str = "") -> Any:
    parser = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=epilog,
        allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    if call:
        parser.set_defaults(call=f"ionmill.cli.{call}")
    return parser


def _whole_number(low: int, high: int | None = None) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or not low <= int(text) <= (high or int(text)):
            bounds = f"from {low} to {high}" if high else f"of {low} or more"
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number {bounds}")
        return int(text)

    return convert


def _usable_cores() -> int:
    # A batch system may grant fewer than the machine has.
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _add_run(commands: Any) -> None:
    purpose = "make the products and the report, or finish an interrupted run"
    add = _command(commands, "run", purpose, "run.command:run", _RUN_EXAMPLES).add_argument
    add("config_file", nargs="?", type=Path, metavar="CONFIG", help="default: the demo")
    add(
        "--out",
        dest="output",
        type=Path,
        metavar="DIR",
        help="output folder (default: the configuration's `output`, else results)",
    )
    add("--cores", type=_whole_number(1), default=_usable_cores(), metavar="N", help="default: all")
    add("--strict", action="store_true", help="exit with status 3 if a check has failed")


def _add_init(commands: Any) -> None:
    purpose = "write a commented configuration for the data in a folder"
    add = _command(commands, "init", purpose, "init:init").add_argument
    add("folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="default: this one")
    add(
        "--out",
        dest="path",
        type=Path,
        default=Path("config.yaml"),
        metavar="FILE",
        help="the file to write, which must be new (default: config.yaml)",
    )


def _add_inspect(commands: Any) -> None:
    purpose = "show what a file holds, and which of our assumptions it breaks"
    add = _command(commands, "inspect", purpose, "inspect:inspect").add_argument
    add("path", type=Path, metavar="FILE", help="a DFMS, SAM or ACSM file, or an ionmill product")
    add("--plot", type=Path, metavar="OUT", help="also draw it, as .png, .pdf or .svg")
    add(
        "--feedback",
        type=Path,
        metavar="OUT",
        help="write a note for the developers, without your measurements; "
        "FILE may then also be a run's output folder",
    )


def _add_traces(commands: Any) -> None:
    purpose = "write and draw chosen m/z of a SAM table against time or temperature"
    add = _command(commands, "traces", purpose, "traces:traces").add_argument
    add("path", type=Path, metavar="FILE", help="any SAM level 1 table")
    add("--mz", nargs="+", type=float, metavar="MZ", help="default: 14 22 40 44")
    add("--out", dest="folder", type=Path, default=Path(), metavar="DIR", help="default: this one")


def _add_simulate(commands: Any) -> None:
    purpose = "write the demo's synthetic input, with a configuration for it"
    add = _command(commands, "simulate", purpose, "simulate:simulate").add_argument
    add(
        "instruments",
        nargs="*",
        type=str.lower,
        metavar="INSTRUMENT",
        help="dfms, sam or acsm (default: all); or for the ACSM: sources (a matrix for PMF) or "
        "station (a year for EBAS)",
    )
    add(
        "--out",
        dest="folder",
        type=Path,
        default=Path("demo-data"),
        metavar="DIR",
        help="default: demo-data",
    )
    add("--seed", type=_whole_number(0), metavar="N", help="default: the demo's")


def _add_fetch(commands: Any) -> None:
    epilog = "Repeat a command to resume it. It has not been tried against the live servers."
    fetch = _command(commands, "fetch", "download data from the public archives", epilog=epilog)
    sources = fetch.add_subparsers(required=True, metavar="DATA", title="data")

    dfms = _command(sources, "dfms", "Rosetta DFMS spectra", "fetch.command:fetch_dfms", epilog)
    add = dfms.add_argument
    add("--start", required=True, metavar="DATE", help="first day (UTC), such as 2014-10-01")
    add("--end", required=True, metavar="DATE", help="last day, which is included")
    add(
        "--level",
        dest="levels",
        nargs="+",
        type=int,
        choices=[2, 3],
        default=[2],
        help="default: 2",
    )
    add(
        "--mode",
        dest="modes",
        nargs="+",
        type=lambda text: _whole_number(0, 9999)(text.lstrip("mM")),
        metavar="N",
        help="instrument modes, such as 222 (default: those that `ionmill run` reads)",
    )
    add(
        "--archive",
        type=str.lower,
        choices=["psa", "sbn"],
        default="psa",
        help="ESA's Planetary Science Archive (the default), or the PDS Small Bodies Node",
    )

    purpose = "Rosetta's SPICE kernels, with a meta-kernel"
    spice = _command(sources, "spice", purpose, "fetch.command:fetch_spice", epilog)

    sam = _command(sources, "sam", "Curiosity SAM experiments", "fetch.command:fetch_sam", epilog)
    sam.add_argument(
        "experiments",
        nargs="*",
        type=lambda text: _whole_number(0, 99999)(text.lower().removeprefix("eid")),
        metavar="EXPERIMENT",
        help="such as 25012 (default: every one on the atmosphere)",
    )
    sam.add_argument(
        "--level",
        dest="levels",
        nargs="+",
        type=str.lower,
        choices=["1a", "1b", "2"],
        default=["1b", "2"],
        help="default: 1b 2",
    )
    for source in (dfms, spice, sam):
        _add_transfer_options(source.add_argument)


def _add_transfer_options(add: Callable[..., object]) -> None:
    add(
        "--out", dest="folder", type=Path, default=Path("data"), metavar="DIR", help="default: data"
    )
    add("--url", help="address of a mirror, in place of the archive's")
    add("--dry-run", action="store_true", help="say how much would be fetched, and stop")
    add("--yes", action="store_true", help="do not ask before fetching more than 1 GB")
    add("--verify", action="store_true", help="fetch again any file whose checksum has changed")
    add("--connections", type=_whole_number(1, 8), default=3, metavar="N", help="default: 3")
    add("--retries", type=_whole_number(0, 20), default=6, metavar="N", help="default: 6")
