"""PDS volumes as folders, or as .tar, .tgz and .zip files that are read in place.

A member is only ever read into memory: nothing is written, so its name can do no harm.
"""

import gzip
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from ionmill.common.files import MB
from ionmill.errors import InputError
from ionmill.formats.text import decode, read_text

PACKED_SUFFIXES = (".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".zip")
MAX_MEMBER_BYTES = 4 * MB

_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, ValueError, RuntimeError, NotImplementedError),
)


def is_packed(name: str) -> bool:
    return name.lower().endswith(PACKED_SUFFIXES)


def format_files(folder: Path) -> dict[str, Path]:
    """The format files that a product in `folder` can mean, by lower-case name.

    As in PDS3, the nearest one wins: beside the product, or in a LABEL folder above it.
    """
    found: dict[str, Path] = {}
    places = [folder]
    for above in (folder.absolute(), *folder.absolute().parents):
        places += [above / name for name in ("LABEL", "label", "Label")]
    for place in places:
        try:
            names = [name for name in os.listdir(place) if name[-4:].lower() == ".fmt"]  # noqa: PTH208
        except OSError:
            continue
        for name in sorted(names):
            found.setdefault(name.lower(), place / name)
    return found


def read_format_file(files: dict[str, Path], name: str) -> str:
    if name.lower() not in files:
        raise InputError(name, "is neither beside the product nor in a LABEL folder above it")
    return read_text(files[name.lower()], MAX_MEMBER_BYTES)


class PackedVolume:
    """The members of one tar or zip file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._formats: dict[str, bytes | InputError] = {}
        self._searched = False

    def members(self, wanted: Callable[[str], bool]) -> Iterator[tuple[str, bytes | InputError]]:
        """Name and content, or the reason why there is none, in the file's own order.

        Raises InputError where damage ends the file early.
        """

        def wanted_or_format(name: str) -> bool:
            return name.lower().endswith(".fmt") or wanted(name)

        for name, content in self._read(wanted_or_format):
            if name.lower().endswith(".fmt"):
                self._formats[_key(name)] = content
            else:
                yield name, content

    def read_format(self, member_folder: str, name: str) -> str:
        """The format file that a member means: from the volume, else from beside it."""
        folder = PurePosixPath(member_folder)
        places = [folder, *(above / "label" for above in (folder, *folder.parents))]
        keys = [_key(str(place / name)) for place in places]
        if not self._searched and not any(key in self._formats for key in keys):
            # LABEL sorts after DATA, so in a stream it takes a pass of its own.
            self._searched = True
            try:
                for _ in self.members(lambda _: False):
                    pass
            except InputError:
                pass  # The pass that reads the products reports the damage.
        content = next((self._formats[key] for key in keys if key in self._formats), None)
        if content is None:
            return read_format_file(format_files(self.path.parent), name)
        if isinstance(content, InputError):
            raise content
        return decode(content, name)

    def _read(self, wanted: Callable[[str], bool]) -> Iterator[tuple[str, bytes | InputError]]:
        try:
            yield from (self._read_zip if self.path.suffix.lower() == ".zip" else self._read_tar)(
                wanted
            )
        except _DAMAGE as error:
            reason = " ".join(str(error).split())[:120]
            raise InputError(self.path, f"is damaged or cut short: {reason}") from None

    def _read_zip(self, wanted: Callable[[str], bool]) -> Iterator[tuple[str, bytes | InputError]]:
        with zipfile.ZipFile(self.path) as volume:
            for member in volume.infolist():
                name = member.filename.replace("\\", "/")
                if member.is_dir() or not wanted(name):
                    continue
                content: bytes | InputError = too_large(name)
                if member.file_size <= MAX_MEMBER_BYTES:
                    try:
                        with volume.open(member) as stream:
                            content = stream.read(MAX_MEMBER_BYTES)
                    except _DAMAGE as error:
                        content = InputError(name, f"cannot be unpacked: {error}")
                yield name, content

    def _read_tar(self, wanted: Callable[[str], bool]) -> Iterator[tuple[str, bytes | InputError]]:
        with tarfile.open(self.path) as volume:
            stream = volume.fileobj
            while member := volume.next():
                # tarfile would keep every header: gigabytes, for a mission.
                volume.members.clear()  # type: ignore[attr-defined]
                if not wanted(member.name) or member.isdir():
                    continue
                if not member.isreg() or member.issparse():
                    yield member.name, InputError(member.name, "is a link or not a regular file")
                elif member.size > MAX_MEMBER_BYTES:
                    yield member.name, too_large(member.name)
                else:
                    stream.seek(member.offset_data)
                    yield member.name, stream.read(member.size)
            # tarfile takes a missing or broken header for the end. A true end is a block of zeros.
            rest = stream.read(tarfile.BLOCKSIZE)
            if not rest or any(rest):
                raise EOFError("it does not end as a tar file does")
            # Only at its very end does a compressed stream check its sum.
            stream.read(MB)


def too_large(name: str) -> InputError:
    return InputError(name, f"is larger than the limit of {MAX_MEMBER_BYTES // MB} MB")


def _key(name: str) -> str:
    return os.path.normpath(name).lower()
