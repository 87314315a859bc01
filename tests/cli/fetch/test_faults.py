"""A server that misbehaves gives the right file or none."""

import gzip
import hashlib
import io
import os
import subprocess
import time
from email.utils import formatdate

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BIN

from ionmill.cli.fetch import command, download, server
from ionmill.errors import IonmillError
from ionmill.workflow.lock import lock_folder

FOLDER = "data/eid25012/level1b/"
FILE = f"{FOLDER}sm25012f0045rdr1b_adir_qms_massdtc_2.tab"
TABLE = b"TIME, AMU, COUNTS PER SECOND\n" + b"".join(b"%d, 2.0, 58\n" % n for n in range(30_000))
ERROR_PAGE = b'<!DOCTYPE html><html><a href="help.html">Down for maintenance</a></html>'
NO_LENGTH = {"headers": {"Content-Length": None}}
CUT = {"cut": 200_000}


@pytest.fixture(autouse=True)
def one_file(archive):
    archive.files[FILE] = TABLE


def add_experiments(archive, count):
    names = [FILE.replace("25012", str(25100 + number)) for number in range(count)]
    archive.files |= dict.fromkeys(names, TABLE[:100])
    return names


@pytest.mark.parametrize(
    "faults",
    [
        [{"status": 503}, {"status": 429}, {"status": 500}],
        [{"status": 522}, {"status": 507}, {"status": 599}],
        [{"status": 503, "headers": {"Retry-After": "when it suits"}}],
        [{"body": ERROR_PAGE}, {"body": b"Too many users, 503\n"}, {"body": b""}],
        [CUT, {"cut": 70_000}],
        [CUT, {"no_ranges": True}],
        [CUT, {"shift": 5}],
        [CUT, {"status": 416}],
        [CUT | {"body": TABLE.replace(b"58", b"99")}],
        [CUT | {"body": TABLE.replace(b"58", b"99")}, {"careless": True}],
        [CUT | {"stall": 20}],
        [CUT | NO_LENGTH, NO_LENGTH, NO_LENGTH],
        [{"body": gzip.compress(TABLE), "headers": {"Content-Encoding": "gzip"}}],
    ],
)
def test_a_passing_fault_ends_in_the_right_file(archive, fetch, monkeypatch, faults):
    if "stall" in faults[0]:
        monkeypatch.setattr(server, "TIMEOUT_SECONDS", 1)
    archive.faults[FILE] = list(faults)
    fetch("sam")
    assert not archive.faults[FILE]
    assert fetch.kept() == {f"sam/{FILE}": TABLE}
    assert [path.name for path in (fetch.folder / ".fetch").iterdir()] == ["lock"]


@pytest.mark.parametrize(
    ("fault", "reason", "tries"),
    [
        ({"status": 503}, "503 Service Unavailable", 3),
        ({"status": 404}, "404 Not Found", 1),
        ({"status": 403}, "403 Forbidden", 1),
        ({"body": ERROR_PAGE}, "a web page in place of the file", 3),
        (CUT | {"no_ranges": True}, "broke off", 3),
        ({"headers": {"Content-Length": 2**40}}, "larger than the limit of 4096 MB", 1),
    ],
)
def test_a_lasting_fault_leaves_no_file_and_spares_the_others(archive, fetch, fault, reason, tries):
    (other,) = add_experiments(archive, 1)
    archive.faults[FILE] = [fault] * 9
    said = fetch("sam", "--retries", "2", status=1)
    assert "1 of 2 files could not be fetched" in said
    assert reason in said.splitlines()[-1]
    assert len(archive.requests(FILE)) == tries
    assert list(fetch.kept()) == [f"sam/{other}"]
    assert FILE not in (fetch.folder / "manifest.csv").read_text()


@pytest.mark.parametrize(
    ("suffix", "label"),
    [
        ("xml", "<Product_Observational><md5_checksum>{}</md5_checksum></Product_Observational>"),
        ("lbl", 'PDS_VERSION_ID = PDS3\nMD5_CHECKSUM = "{}"\nEND'),
    ],
)
def test_the_checksum_of_a_label_catches_a_changed_digit(archive, fetch, suffix, label):
    archive.files[FILE[:-3] + suffix] = label.format(hashlib.md5(TABLE).hexdigest()).encode()
    archive.faults[FILE] = [{"body": TABLE.replace(b"58", b"59", 1)}]
    assert "MD5 sum is not the one in its label" in fetch("sam")
    assert fetch.kept()[f"sam/{FILE}"] == TABLE


@pytest.mark.parametrize("fault", [{"body": ERROR_PAGE}, {"cut": 60}, {"cut": 60} | NO_LENGTH])
def test_a_bad_listing_is_not_an_empty_folder(archive, fetch, fault):
    add_experiments(archive, 1)
    archive.faults[FOLDER] = [fault] * 3
    assert FOLDER[:-1] in fetch("sam", "--retries", "1", status=1).splitlines()[-1]
    fetch("sam")
    assert len(fetch.kept()) == 2


@given(st.lists(st.sampled_from(["..", "/", "%2F", "%2e", "\\", "a", "?", "//[", "&#47;", "."])))
def test_a_link_is_a_plain_name_or_is_passed_over(parts):
    page = f'<a href="{"".join(parts)}">x</a><a href="/pub/b.tab">b</a><a href="/other/c">c</a>'
    names = server._children(page, "http://127.0.0.1/pub/")
    assert [name for name in names if not name.startswith("a")] == ["b.tab"]
    assert not set("".join(names)) & set("/\\?%")


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_holds_back_every_connection(archive, fetch, as_date):
    names = add_experiments(archive, 6)
    until = int(time.time()) + 3
    asked = formatdate(until, usegmt=True) if as_date else "2"
    archive.faults[FILE] = [{"status": 429, "headers": {"Retry-After": asked}}]
    # This keeps the other connection busy until the refusal has been read.
    archive.faults[names[0]] = [{"cut": 0, "stall": 0.5}]
    fetch("sam", "--connections", "2")
    refused, again = archive.requests(FILE)
    later = [again, *(archive.requests(name)[0] for name in names[1:])]
    assert min(entry.time for entry in later) >= (until if as_date else refused.time + 2) - 0.05


def test_a_server_that_wants_a_long_rest_or_is_down_is_left_alone(archive, fetch):
    names = add_experiments(archive, 20)
    archive.faults[FILE] = [{"status": 503, "headers": {"Retry-After": "7200"}}]
    said = fetch("sam", "--connections", "1", status=1)
    assert "stay away for 120 minutes, more than the limit of 15 minutes" in said
    assert not fetch.kept()
    archive.faults.update({name: [{"status": 500}] for name in names})
    assert "8 files in a row" in fetch("sam", "--connections", "1", "--retries", "0", status=1)
    assert sum(len(archive.requests(name)) for name in names) == 8


def test_a_killed_fetch_goes_on_where_it_stopped(archive, fetch):
    (other,) = add_experiments(archive, 1)
    archive.faults[FILE] = [CUT | {"stall": 100}]
    manifest = fetch.folder / "manifest.csv"
    arguments = ["fetch", "sam", "--url", archive.url, "--out", fetch.folder]
    with subprocess.Popen([BIN / "ionmill", *arguments], stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(1200):
                time.sleep(0.05)
                parts = fetch.folder.glob(f".fetch/{'?' * 32}")
                listed = manifest.exists() and other in manifest.read_text()
                if listed and any(part.stat().st_size > 100_000 for part in parts):
                    break
        finally:
            process.kill()
    assert list(fetch.kept()) == [f"sam/{other}"]
    with manifest.open("a") as file:
        file.write("sam/half a row,http")
    assert "To fetch: 1 of 2 files" in fetch("sam")
    assert fetch.kept()[f"sam/{FILE}"] == TABLE
    assert int(archive.requests(FILE)[-1].headers["Range"][6:-1]) > 100_000
    assert len(manifest.read_text().splitlines()) == 3


def test_only_lost_or_damaged_files_come_again(archive, fetch):
    fetch("sam")
    manifest = fetch.folder / "manifest.csv"
    manifest.write_text(manifest.read_text().replace(",", ";"), encoding="utf-16")
    assert "To fetch: 0 of 1" in fetch("sam", "--verify")
    assert len(archive.requests(FILE)) == 1
    for damaged, options in ((TABLE[:-1], []), (TABLE.replace(b"58", b"59"), ["--verify"])):
        (fetch.folder / "sam" / FILE).write_bytes(damaged)
        fetch("sam", *options)
        assert fetch.kept() == {f"sam/{FILE}": TABLE}


def test_another_manifest_is_left_alone(fetch):
    fetch.folder.mkdir()
    (fetch.folder / "manifest.csv").write_text("my,own\n")
    assert "is not a manifest of ours" in fetch("sam", status=1)
    assert (fetch.folder / "manifest.csv").read_text() == "my,own\n"


def test_a_folder_in_use_is_refused(fetch):
    lock = lock_folder(fetch.folder, download.STATE_FOLDER)
    assert "is in use by another run" in fetch("sam", status=1)
    os.close(lock)


def test_a_large_fetch_asks_first(fetch, monkeypatch):
    monkeypatch.setattr(command, "ASK_ABOVE_BYTES", 1000)
    monkeypatch.setattr("sys.stdin", answers := io.StringIO("\ny\n"))
    answers.isatty = lambda: True
    assert "nothing was fetched" in fetch("sam", status=1)
    assert not fetch.kept()
    assert "Go on?" in fetch("sam")
    assert fetch.kept()


def test_a_server_that_is_gone_is_named(archive, fetch):
    archive.shutdown()
    archive.server_close()
    assert f"{archive.url}data: the connection failed" in fetch("sam", "--retries", "1", status=1)


@pytest.mark.parametrize("url", ["", "my mirror", "http://[", "http://127.0.0.1:port/"])
def test_an_address_is_checked_before_use(url):
    with pytest.raises(IonmillError, match="is not an http"):
        server.Server(url, 0, print)
