"""`ionmill fetch`: say what there is to download, then download it with progress."""

import os
import shlex
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ionmill.cli.fetch import dfms, sam, spice
from ionmill.cli.fetch.download import STATE_FOLDER, Download, Wanted, estimate_size
from ionmill.cli.fetch.manifest import Manifest
from ionmill.cli.fetch.server import Server
from ionmill.cli.terminal import printable
from ionmill.common.resources import load_resource
from ionmill.errors import IonmillError, NoUsableInputError
from ionmill.formats.dates import AmbiguousDateError, DateError, parse_times
from ionmill.workflow.lock import lock_folder

ASK_ABOVE_BYTES = 10**9
_LOG_SECONDS = 30
_RESUME = "What has come is kept: repeat the command to fetch the rest."


@dataclass(frozen=True)
class _Options:
    folder: Path
    url: str | None
    dry_run: bool
    yes: bool
    verify: bool
    connections: int
    retries: int

    def server(self, default_url: str) -> Server:
        return Server(default_url if self.url is None else self.url, self.retries, _tell)


def fetch_dfms(
    start: str, end: str, levels: list[int], modes: list[int] | None, archive: str, **given: Any
) -> None:
    from ionmill.dfms.read.archive import is_wanted_mode
    from ionmill.dfms.settings import ReadSettings

    days = _day("--start", start), _day("--end", end)
    if days[0] > days[1]:
        raise IonmillError(f"--start {days[0]} comes after --end {days[1]}")
    options, read = _Options(**given), ReadSettings(modes=modes)
    source = _archives()["dfms"]["archives"][archive]
    server = options.server(source["url"])
    files = dfms.find_products(
        server,
        levels,
        days,
        lambda mode: is_wanted_mode(mode, read),
        upper_case=source["upper_case"],
    )
    _fetch(server, files, options)


def fetch_sam(experiments: list[int], levels: list[str], **given: Any) -> None:
    options = _Options(**given)
    server = options.server(_archives()["sam"]["url"])
    _fetch(server, sam.find_products(server, experiments, levels), options)


def fetch_spice(**given: Any) -> None:
    options = _Options(**given)
    if _fetch(options.server(_archives()["spice"]["url"]), spice.kernels(), options):
        print(f"For dfms.geometry: {spice.write_meta_kernel(options.folder)}")


def _archives() -> Any:
    return load_resource("fetch/archives.yaml")


def _day(option: str, text: str) -> date:
    try:
        return parse_times([text])[0].item().date()
    except AmbiguousDateError as error:
        raise IonmillError(f"{option}: {error}; write it as 2015-08-13") from None
    except DateError as error:
        raise IonmillError(f"{option}: {error}") from None


def _tell(message: str) -> None:
    tqdm.write(printable(message), file=sys.stderr)


def _amount(size: float) -> str:
    return tqdm.format_sizeof(size, "B")


def _fetch(server: Server, files: Sequence[Wanted], options: _Options) -> bool:
    """Returns whether the files are now in the folder."""
    folder = options.folder
    lock = None if options.dry_run else lock_folder(folder, STATE_FOLDER)
    try:
        manifest = Manifest(folder)
        missing = [file for file in files if not manifest.holds(file.local, verify=options.verify)]
        size, exact = estimate_size(server, missing)
        print(_announcement(len(files), len(missing), size, exact), end=" ")
        print(f"from {server.url} into {folder}", flush=True)
        if options.dry_run:
            return False
        _confirm(size or 0, options)
        manifest.rewrite()
        with _progress(len(missing)) as advance:
            download = Download(server, folder, manifest, advance)
            try:
                download.fetch(missing, options.connections)
            except IonmillError as error:
                raise IonmillError(f"{error}\n{_RESUME}") from None
        manifest.rewrite()
    finally:
        if lock is not None:
            os.close(lock)
    if failures := sorted(download.failures):
        what = f"{len(failures)} of {len(files)} files could not be fetched. {_RESUME}"
        raise NoUsableInputError(what, failures)
    print(f"All {len(files):,} files are here, and listed in {manifest.path}.")
    print(f"Next: ionmill init {shlex.quote(str(folder))}")
    return True


def _announcement(files: int, missing: int, size: int | None, exact: bool) -> str:
    text = f"To fetch: {missing:,} of {files:,} files"
    if size is None:
        return f"{text}, of unknown size," if missing else text
    return f"{text}, {'' if exact else 'about '}{_amount(size)},"


def _confirm(size: int, options: _Options) -> None:
    if options.yes:
        return
    if size > (free := shutil.disk_usage(options.folder).free):
        raise IonmillError(f"{options.folder} has only {_amount(free)} free; --yes tries anyway")
    if size > ASK_ABOVE_BYTES and sys.stdin.isatty():
        print("Go on? [y/N] ", end="", flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise IonmillError("nothing was fetched")


@contextmanager
def _progress(files: int) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    lock = threading.Lock()
    received, done, logged = 0, 0, time.monotonic()

    def advance(new_bytes: int, new_files: int) -> None:
        nonlocal received, done, logged
        with lock:
            received, done = received + new_bytes, done + new_files
            bar.set_postfix_str(_amount(received), refresh=False)
            bar.update(new_files)
            if bar.disable and (done == files or time.monotonic() > logged + _LOG_SECONDS):
                logged = time.monotonic()
                _tell(f"{done:,} of {files:,} files, {_amount(received)}")

    with tqdm(total=files, unit="file", disable=None, leave=False, miniters=0) as bar:
        yield advance
