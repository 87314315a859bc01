"""Bring files from a server to a folder. A file gets its name only once it is whole and checked."""

import hashlib
import re
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path

import requests

from ionmill.cli.fetch.checks import check_content
from ionmill.cli.fetch.manifest import Manifest, sha256
from ionmill.cli.fetch.server import PassingError, Server, is_verbatim, marks_its_end, stated_length
from ionmill.common.files import MB
from ionmill.errors import InputError, IonmillError

STATE_FOLDER = Path(".fetch")
MAX_FILE_BYTES = 4096 * MB
MAX_FAILURES_IN_A_ROW = 8
_SIZE_SAMPLE = 8


@dataclass(frozen=True, slots=True)
class Wanted:
    """A file's path on the server and in the folder. Files of one `kind` are alike in size.

    Of the kind `text`, nothing more is known.
    """

    remote: str
    local: str
    kind: str


def estimate_size(server: Server, files: Sequence[Wanted]) -> tuple[int | None, bool]:
    """The bytes to fetch, from a few files of each kind, and whether that figure is exact."""
    kinds = defaultdict(list)
    for file in files:
        kinds[file.kind].append(file)
    total, exact = 0.0, True
    for alike in kinds.values():
        sample = alike[:: -(-len(alike) // _SIZE_SAMPLE)]
        sizes = []
        for file in sample:
            if (size := server.size(file.remote)) is None:
                break
            sizes.append(size)
        exact &= len(sizes) == len(alike)
        total += len(alike) * sum(sizes) / max(len(sizes), 1)
    return round(total) if total else None, exact


class Download:
    """Fetches files, and tells `advance` of each block of bytes and of each finished file."""

    def __init__(
        self, server: Server, folder: Path, manifest: Manifest, advance: Callable[[int, int], None]
    ) -> None:
        self._server, self._folder, self._manifest = server, folder, manifest
        self._advance = advance
        self._lock = threading.Lock()
        self._failures_in_a_row = 0
        #: The address and the reason of each file that did not come.
        self.failures: list[tuple[str, str]] = []

    def fetch(self, files: Sequence[Wanted], connections: int) -> None:
        """One file that fails does not stop the others; a server that is down does."""
        # Labels come first: they may hold the checksums of the others.
        labels = [file for file in files if file.local.endswith((".xml", ".lbl"))]
        others = [file for file in files if not file.local.endswith((".xml", ".lbl"))]
        for batch in (labels, others):
            pending = batch[::-1]
            with ThreadPoolExecutor(connections) as pool:
                try:
                    workers = [pool.submit(self._work, pending) for _ in range(connections)]
                    for worker in wait(workers, return_when=FIRST_EXCEPTION).done:
                        worker.result()
                except BaseException:
                    self._server.stopped.set()
                    raise

    def _work(self, pending: list[Wanted]) -> None:
        while True:
            with self._lock:
                if not pending:
                    return
                file = pending.pop()
            try:
                self._fetch_one(file)
                self._failures_in_a_row = 0
            except InputError as error:
                with self._lock:
                    self.failures.append((error.path, error.reason))
                    self._failures_in_a_row += 1
                    if self._failures_in_a_row >= MAX_FAILURES_IN_A_ROW:
                        count = MAX_FAILURES_IN_A_ROW
                        raise IonmillError(f"{count} files in a row failed, last {error}") from None
            self._advance(0, 1)

    def _fetch_one(self, file: Wanted) -> None:
        url, destination = self._server.address(file.remote), self._folder / file.local
        part = _Part(self._folder / STATE_FOLDER / hashlib.sha256(url.encode()).hexdigest()[:32])
        try:
            checks = self._server.patiently(file.remote, lambda: self._try(file, part))
            destination.parent.mkdir(parents=True, exist_ok=True)
            part.path.replace(destination)
            part.discard()
            self._manifest.add(file.local, url, checks)
        except OSError as error:
            raise IonmillError(f"{destination}: cannot be written: {error.strerror}") from None

    def _try(self, file: Wanted, part: "_Part") -> list[str]:
        with self._server.request("GET", file.remote, part.resume_headers()) as response:
            total = part.accept(response)
            self._receive(response, part, total)
        size = part.path.stat().st_size
        if total is not None and size < total:
            raise PassingError(f"only {size} of {total} bytes came")
        try:
            if total is not None and size > total:
                raise PassingError(f"{size} bytes came, in place of {total}")
            known_format = file.kind != "text"
            checks = check_content(part.path, self._folder / file.local, known_format=known_format)
            if total is not None or marks_its_end(response):
                return ["length", *checks]
            if checks != ["content"]:
                return checks
            # Nothing says where this file ends, so it has to come the same twice.
            before, part.last_digest = part.last_digest, sha256(part.path)
            if before != part.last_digest:
                raise PassingError("the server gives no length, so it must come the same twice")
            return ["twice", *checks]
        except PassingError:
            part.discard()
            raise

    def _receive(self, response: requests.Response, part: "_Part", total: int | None) -> None:
        with part.path.open("ab") as file:
            for block in response.iter_content(2**16):
                if max(total or 0, file.tell() + len(block)) > MAX_FILE_BYTES:
                    part.discard()
                    limit = f"{MAX_FILE_BYTES / MB:g} MB"
                    raise InputError(response.url, f"is larger than the limit of {limit}")
                if self._server.stopped.is_set():
                    raise IonmillError("stopped")
                file.write(block)
                self._advance(len(block), 0)


class _Part:
    """The start of a file, beside the server's name for the version that it is the start of."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._version = path.with_suffix(".version")
        self.last_digest = ""

    def resume_headers(self) -> dict[str, str]:
        if not (self.path.exists() and self._version.exists()):
            return {}
        size, version = self.path.stat().st_size, self._version.read_text(encoding="utf-8")
        return {"Range": f"bytes={size}-", "If-Range": version} if size and version else {}

    def accept(self, response: requests.Response) -> int | None:
        """Get ready for an answer's body. Returns the size of the whole file, if it is stated."""
        if response.status_code == 200:
            self.discard()
            self._version.write_text(_version_of(response), encoding="utf-8")
            return stated_length(response)
        sent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        # Not every server heeds If-Range.
        same = _version_of(response) == self._version.read_text(encoding="utf-8")
        if response.status_code == 206 and same and sent and sent[1] == str(self._size()):
            return int(sent[2])
        self.discard()
        raise PassingError("the server cannot resume it")

    def discard(self) -> None:
        self._version.unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)

    def _size(self) -> int:
        return self.path.stat().st_size


def _version_of(response: requests.Response) -> str:
    if not is_verbatim(response):
        return ""
    tag = response.headers.get("ETag", "")
    # A weak tag does not promise equal bytes.
    return tag if tag.startswith('"') else response.headers.get("Last-Modified", "")
