import errno
import os

import pytest

from ionmill.common.files import MAX_FOLDER_DEPTH, atomic_path, find_files, read_bytes, write_text
from ionmill.errors import InputError, IonmillError


def make(folder, *names):
    for name in names:
        write_text(folder / name, "x")


def found(folder, pattern=""):
    return [path.relative_to(folder).as_posix() for path in find_files(folder / pattern)]


def test_a_folder_is_walked_in_order_without_hidden_files_or_earlier_results(tmp_path):
    make(tmp_path, "b/é 2.txt", "a.txt", "._a.txt", "results/.ionmill/lock", "results/x/a.txt")
    for pattern in ("", "*", "**/*.txt"):
        assert found(tmp_path, pattern) == ["a.txt", "b/é 2.txt"]
    assert found(tmp_path, "results/x/a.txt") == ["results/x/a.txt"]


def test_a_glob_starts_after_the_last_real_folder(tmp_path):
    make(tmp_path, "run [1]/a.txt", "run [1]/a.csv", "run 1/b.txt")
    assert found(tmp_path, "run [1]/*.txt") == ["run [1]/a.txt"]
    assert found(tmp_path, "absent/*.txt") == []


def test_links_that_loop_end(tmp_path):
    make(tmp_path, "a/file")
    (tmp_path / "a" / "up").symlink_to(tmp_path)
    (tmp_path / "self").symlink_to("self")
    assert found(tmp_path) == ["a/file", "self"]
    with pytest.raises(InputError, match="self: cannot be read"):
        read_bytes(tmp_path / "self", 10)


def test_too_deep_a_folder_and_too_long_a_name_are_refused(tmp_path):
    make(tmp_path, "d/" * (MAX_FOLDER_DEPTH + 1) + "file")
    with pytest.raises(InputError, match="nests deeper"):
        find_files(tmp_path)
    with pytest.raises(InputError, match="too long"):
        find_files(tmp_path / ("x" * 300))


def test_a_pipe_is_refused_rather_than_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        read_bytes(tmp_path / "pipe", 10)


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    path = tmp_path / "a.csv"
    write_text(path, "old")
    with (
        pytest.raises(IonmillError, match=r"a\.csv: cannot be written: No space"),
        atomic_path(path) as scratch,
    ):
        scratch.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.csv", "old")]


def test_a_file_in_the_way_of_a_folder_is_named(tmp_path):
    make(tmp_path, "a")
    with pytest.raises(IonmillError, match="cannot be written"):
        write_text(tmp_path / "a" / "b", "x")
