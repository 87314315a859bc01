"""Which files are chosen."""

import csv
import hashlib
import tarfile
from datetime import date, timedelta

import pytest
import spiceypy
from support import sample

from ionmill.common.resources import load_resource
from ionmill.dfms.inspect.products import discover

PRODUCT = b"PDS_VERSION_ID = PDS3\r\nEND\r\n"
FORMAT = b"OBJECT = COLUMN\r\nEND_OBJECT = COLUMN\r\n"
TABLE = b"TIME, AMU, COUNTS PER SECOND\r\n404335675.00, 2.0, 58.82\r\n"
PHASES = ["prl", "esc1", "esc2", "esc3", "esc4", "ext1", "ext2", "ext3"]


def mission(level=2):
    """A spectrum a day from 2014-08-01, in 32 periods of ten days."""
    files = {}
    for day in range(320):
        data_set = f"ro-c-rosina-{level}-{PHASES[day // 40]}-v2.0"
        time = f"{date(2014, 8, 1) + timedelta(day):%Y%m%d}_120000{'123' if level == 2 else '_3'}"
        files[f"{data_set}/data/mtp{day // 10 + 3}/dfms/mc/mc_{time}_m0222.tab"] = PRODUCT
        files[f"{data_set}/label/dfms_hk.fmt"] = files[f"{data_set}/label/rtof_hk.fmt"] = FORMAT
    return files


def days(fetch):
    return sorted(name.rpartition("/")[2][3:11] for name in fetch.kept() if name.endswith(".tab"))


@pytest.mark.parametrize("spell", [str.upper, str.lower])
@pytest.mark.parametrize("source", ["psa", "sbn"])
def test_both_days_are_included_with_the_format_files(archive, fetch, spell, source):
    archive.files = {spell(name): content for name, content in mission().items()}
    said = fetch("dfms", "--start", "9 Sep 2014", "--end", "2014-09-11", "--archive", source)
    assert sorted(fetch.kept()) == [
        "dfms/ro-c-rosina-2-esc1-v2.0/data/mtp7/dfms/mc/mc_20140910_120000123_m0222.tab",
        "dfms/ro-c-rosina-2-esc1-v2.0/data/mtp7/dfms/mc/mc_20140911_120000123_m0222.tab",
        "dfms/ro-c-rosina-2-esc1-v2.0/label/dfms_hk.fmt",
        "dfms/ro-c-rosina-2-prl-v2.0/data/mtp6/dfms/mc/mc_20140909_120000123_m0222.tab",
        "dfms/ro-c-rosina-2-prl-v2.0/label/dfms_hk.fmt",
    ]
    assert f"To fetch: 5 of 5 files, {3 * len(PRODUCT) + 2 * len(FORMAT)}B," in said
    assert sum(entry.path.lower().endswith("/mc/") for entry in archive.log) <= 9


@pytest.mark.parametrize(("first", "last"), [(-9, 0), (8, 9), (45, 112), (95, 95), (319, 400)])
def test_gaps_and_misdated_files_hide_no_day(archive, fetch, first, last):
    files = mission()
    archive.files = {n.replace("p19/dfms", "p19/cops"): content for n, content in files.items()}
    for period in ("esc1-v2.0/data/mtp10", "esc2-v2.0/data/mtp11", "esc3-v2.0/data/mtp18"):
        for year in (2004, 2030):
            name = f"ro-c-rosina-2-{period}/dfms/mc/mc_{year}0101_000000000_m0222.tab"
            archive.files[name] = PRODUCT
    start, end = (date(2014, 8, 1) + timedelta(day) for day in (first, last))
    fetch("dfms", "--start", str(start), "--end", str(end))
    wanted = range(max(first, 0), min(last, 319) + 1)
    assert days(fetch) == [f"{date(2014, 8, 1) + timedelta(day):%Y%m%d}" for day in wanted]


@pytest.mark.parametrize(
    ("options", "endings"),
    [
        ([], ["123_m0222.tab", "123_m0412.tab"]),
        (["--mode", "M0220", "572"], ["123_m0220.tab", "123_m0572.tab"]),
        (["--level", "2", "3", "--mode", "222"], ["123_m0222.tab", "_3_m0222.tab"]),
    ],
)
def test_modes_and_levels_are_chosen(archive, fetch, options, endings):
    archive.files = mission() | mission(level=3)
    for mode in ("0112", "0220", "0412", "0572", "0602"):
        name = f"ro-c-rosina-2-prl-v2.0/data/mtp3/dfms/mc/mc_20140801_120000123_m{mode}.tab"
        archive.files[name] = PRODUCT
    fetch("dfms", "--start", "2014-08-01", "--end", "2014-08-01", *options)
    assert sorted(n.partition("_120000")[2] for n in fetch.kept() if "/mc_" in n) == endings


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("01/02/2015", "2015-03-01", "--start: '01/02/2015' could be day first or month first"),
        ("2015-03-01", "soon", "--end: 'soon' is not a date"),
        ("2015-03-01", "2015-02-01", "comes after --end"),
        ("2019-03-01", "2019-04-01", "no level 2 spectrum of the wanted modes from 2019-03-01"),
    ],
)
def test_dates_that_select_nothing_are_an_error(archive, fetch, start, end, message):
    archive.files = mission()
    assert message in fetch("dfms", "--start", start, "--end", end, status=1)


def test_a_missing_data_set_is_named(archive, fetch):
    archive.files = {name: content for name, content in mission().items() if "esc2" not in name}
    said = fetch("dfms", "--start", "2014-08-01", "--end", "2015-08-01", "--dry-run")
    assert "warning: the server has no data set RO-C-ROSINA-2-ESC2-V2.0" in said
    assert "To fetch: 287 of 287 files, about 8.11kB," in said
    assert not fetch.folder.exists()


def test_the_sample_archive_arrives_unchanged_but_for_its_broken_files(archive, fetch):
    with tarfile.open(sample("synthetic/dfms.tar.xz")) as packed:
        members = [member for member in packed if member.isfile() and "/archive/" in member.name]
        archive.files = {m.name.split("/", 2)[2]: packed.extractfile(m).read() for m in members}
    dates = ["--start", "2014-01-01", "--end", "2017-01-01", "--retries", "0"]
    modes = {name[-8:-4] for name in archive.files if name.endswith(".TAB")}
    said = fetch("dfms", *dates, "--mode", *modes, status=1)
    assert f"2 of {len(archive.files)} files could not be fetched" in said
    assert "bytes that its label gives" in said
    whole = {n: c for n, c in archive.files.items() if n.endswith(".FMT") or len(c) >= 840 * 80}
    assert fetch.kept() == {f"dfms/{name.lower()}": content for name, content in whole.items()}
    assert discover(fetch.folder)["archive"].is_relative_to(fetch.folder / "dfms")


@pytest.fixture
def sam_archive(archive):
    archive.style = "iis"
    for name in (
        "eid25012/level1a/sm25012f0045rdr1a_adir_qms_massxxx_1.tab",
        *(f"eid25012/level1b/sm25012f0045rdr1b_adir_qms_massdtc_{v}.tab" for v in "190"),
        "eid25012/level1b/sm25012f0045rdr1b_adir_hk__allhkxx_1.tab",
        "eid25032/level1b/sm25032f0085rdr1b_spyr_qms_massdtc_2.tab",
        "eid25395/level2/sm25395f1599rdr2__spyr_qms_atmcomp_1.csv",
        "eid50001/level1b/sm50001t0000rdr1b_adir_qms_massdtc_1.tab",
    ):
        archive.files[f"data/{name}"] = TABLE
        archive.files[f"data/{name[:-3]}lbl"] = PRODUCT
    return archive


def test_sam_gives_the_highest_version_with_its_label_and_a_manifest(sam_archive, fetch):
    said = fetch("sam", "eid25012")
    assert "warning: 25012 has no mass spectrometer data of level 2" in said
    stem = "data/eid25012/level1b/sm25012f0045rdr1b_adir_qms_massdtc_0"
    assert fetch.kept() == {f"sam/{stem}.tab": TABLE, f"sam/{stem}.lbl": PRODUCT}
    _, row = csv.DictReader((fetch.folder / "manifest.csv").read_text().splitlines())
    assert row.pop("fetched").endswith("Z")
    assert row == {
        "file": f"sam/{stem}.tab",
        "url": f"{sam_archive.url}{stem}.tab",
        "bytes": str(len(TABLE)),
        "sha256": hashlib.sha256(TABLE).hexdigest(),
        "checks": "length content",
    }


def test_sam_defaults_to_the_atmosphere_in_flight(sam_archive, fetch):
    fetch("sam")
    assert {name.split("/")[2] for name in fetch.kept()} == {"eid25012", "eid25395"}
    assert "has no experiment 25013" in fetch("sam", "25012", "25013", status=1)


def test_real_sam_files_pass_the_checks(archive, fetch):
    for path in sample("real/sam/level2").glob("*/*.csv"):
        archive.files[f"data/{path.parent.name}/level2/{path.name}"] = path.read_bytes()
    fetch("sam", "--level", "2")
    assert len(fetch.kept()) == 20


def test_spice_loads_the_meta_kernel(archive, fetch, monkeypatch):
    # Text kernels stand in for all: SPICE goes by content.
    names = load_resource("fetch/archives.yaml")["spice"]["kernels"]
    archive.files = {
        name: f"KPL/FK\n\\begindata\nORDER += {number}\n".encode()
        for number, name in enumerate(names)
    }
    assert "rosetta.tm" in fetch("spice")
    monkeypatch.chdir(fetch.folder / "spice")
    with spiceypy.KernelPool("rosetta.tm"):
        assert list(spiceypy.gipool("ORDER", 0, 99)) == list(range(8))


def test_real_kernels_pass_the_checks(archive, fetch):
    real = {path.suffix.upper(): path.read_bytes() for path in sample("real/spice").iterdir()}
    for name in load_resource("fetch/archives.yaml")["spice"]["kernels"]:
        archive.files[name] = real.get(name[name.rindex(".") :], real[".BSP"])
    fetch("spice")
    assert len(fetch.kept()) == 9
