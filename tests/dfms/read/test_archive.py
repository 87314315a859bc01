import csv
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pdr
import pytest
import xarray as xr
from support import sample

from ionmill.common.provenance import is_synthetic
from ionmill.dfms.inspect import inspect_file
from ionmill.dfms.read.archive import read_archive
from ionmill.dfms.read.periods import find_periods
from ionmill.dfms.settings import ReadSettings
from ionmill.errors import NoUsableInputError


def spectra_of(archive, **settings):
    parts, tally = read_archive(archive, ReadSettings(**settings))
    return xr.concat(parts, "spectrum").sortby(["time", "level"]), tally


def assert_as_pdr_reads(archive, spectra, table, columns):
    for index in range(0, spectra.sizes["spectrum"], 17):
        ours = spectra.isel(spectrum=index)
        theirs = pdr.read(archive / ours.file.item())
        np.testing.assert_array_equal(ours.signal, theirs[table][columns].to_numpy(np.float32).T)
        rows = theirs["DFMS_HK_TABLE"]
        values = dict(zip(rows.iloc[:, 0].str.strip(), rows.iloc[:, 2], strict=True))
        assert ours.commanded_mass == float(values["ROSINA_DFMS_SCI_MASS"])
        assert ours.gain_step == float(values["ROSINA_DFMS_SCI_GAIN_OF_SPECTRUM"])
        assert ours.time == np.datetime64(theirs.metaget("START_TIME"))


@pytest.mark.parametrize(
    ("level", "table", "columns"),
    [(2, "MCP_DATA_TABLE", ["LEDA_A", "LEDA_B"]), (3, "MCP_DATA_L3_TABLE", ["IONS_A", "IONS_B"])],
)
def test_pdr_reads_the_simulator_to_the_same_numbers(twins, level, table, columns):
    spectra, tally = spectra_of(twins / "archive")
    assert (spectra.sizes["spectrum"], tally.rejected, spectra.synthetic) == (192, [], "yes")
    assert_as_pdr_reads(
        twins / "archive", spectra.isel(spectrum=spectra.level == level), table, columns
    )


def test_pdr_reads_the_independent_archive_to_the_same_numbers(shared_archive):
    spectra, tally = spectra_of(shared_archive / "archive")
    assert spectra.sizes["spectrum"] + len(tally.rejected) + tally.other_modes == 744
    assert_as_pdr_reads(
        shared_archive / "archive",
        spectra.isel(spectrum=slice(0, None, 4)),
        "MCP_DATA_TABLE",
        ["LEDA_A", "LEDA_B"],
    )


@pytest.mark.parametrize("kind", ["tar", "gztar", "zip"])
def test_a_packed_volume_gives_the_same_and_is_not_unpacked(twins, tmp_path, kind):
    packed = Path(shutil.make_archive(tmp_path / "volume", kind, twins / "archive"))
    xr.testing.assert_equal(
        *(spectra_of(archive)[0].drop_vars("file") for archive in (packed, twins / "archive"))
    )
    assert list(tmp_path.iterdir()) == [packed]


def test_names_that_point_out_of_a_volume_are_only_names(one_product, tmp_path):
    (inside := tmp_path / "a" / "b").mkdir(parents=True)
    shutil.copytree(tmp_path / "volume" / "LABEL", inside / "LABEL")
    with zipfile.ZipFile(inside / "one.zip", "w") as volume:
        volume.writestr(f"../{one_product.name}", one_product.read_bytes())
    with tarfile.open(inside / "two.tar", "w") as volume:
        link = tarfile.TarInfo(one_product.name)
        link.type, link.linkname = tarfile.SYMTYPE, str(one_product)
        volume.addfile(link)
    before = sorted(tmp_path.rglob("*"))
    spectra, tally = spectra_of(inside)
    assert spectra.sizes["spectrum"] == 1
    assert [reason for _, reason in tally.rejected] == ["is a link or not a regular file"]
    assert sorted(tmp_path.rglob("*")) == before


def test_a_cut_volume_is_listed_and_its_whole_products_are_kept(twins, tmp_path):
    shutil.copytree(
        twins / "archive" / "RO-C-ROSINA-2-SYNTHETIC-V2.0" / "LABEL", tmp_path / "label"
    )
    packed = Path(
        shutil.make_archive(
            tmp_path / "volume", "gztar", twins / "archive", "RO-C-ROSINA-2-SYNTHETIC-V2.0"
        )
    )
    os.truncate(packed, packed.stat().st_size // 2)
    spectra, tally = spectra_of(tmp_path)
    assert 20 < spectra.sizes["spectrum"] < 96
    assert "damaged or cut short" in dict(tally.rejected)["volume.tar.gz"]


@pytest.mark.parametrize(
    "change",
    [
        lambda content: content.replace(b"\r\n", b"\n"),
        lambda content: b"\xef\xbb\xbf" + content,
        lambda content: content.lower(),
        lambda content: content + b"\x1a",
    ],
)
def test_a_product_that_a_transfer_changed_gives_the_same(one_product, change):
    clean = spectra_of(one_product.parents[1])[0].drop_vars("file")
    for path in [one_product, *one_product.parents[1].glob("LABEL/*")]:
        path.with_name(path.name.lower()).write_bytes(change(path.read_bytes()))
        path.unlink()
    xr.testing.assert_equal(spectra_of(one_product.parents[1])[0].drop_vars("file"), clean)


def test_columns_are_found_through_the_format_file(one_product):
    clean = spectra_of(one_product.parents[1])[0].signal.values
    format_file = one_product.parents[1] / "LABEL" / "DFMS_MC_DATA.FMT"
    format_file.write_bytes(
        format_file.read_bytes()
        .replace(b"LEDA_A", b"LEDA_X")
        .replace(b"LEDA_B", b"LEDA_A")
        .replace(b"LEDA_X", b"LEDA_B")
    )
    np.testing.assert_array_equal(spectra_of(one_product.parents[1])[0].signal, clean[:, ::-1])
    chosen = spectra_of(one_product.parents[1], level2_columns=("leda_b", "leda_a"))[0]
    np.testing.assert_array_equal(chosen.signal, clean)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (b"ROWS = 512", b"ROWS = 511", "511 rows"),
        (
            b"DFMS_MC_DATA.FMT",
            b"DFMS_XX_DATA.FMT",
            "format file DFMS_XX_DATA.FMT: is neither beside",
        ),
        (b"START_TIME = 2014", b"START_TIME = X014", "START_TIME"),
        (b"SCI_MASS", b"SCI_MESS", "has no ROSINA_DFMS_SCI_MASS"),
        (b"GAIN_OF_SPECTRUM", b"GAIN_OF_SPECTRAL", "has no ROSINA_DFMS_SCI_GAIN"),
        (b"\n300,     ", b"\n300,    x", "row 300 of MCP_DATA_TABLE"),
        (b"MODE_ID = M0222", b"MODE_ID = M0220", "mode in the label"),
        (b"PDS_VERSION_ID = PDS3", b" " * 5_000_000, "larger than the limit of 4 MB"),
    ],
    ids=range(8),
)
def test_a_bad_product_is_refused_with_its_cause(one_product, old, new, reason):
    one_product.write_bytes(one_product.read_bytes().replace(old, new))
    with pytest.raises(NoUsableInputError, match=f"(?s){one_product.name}: .*{reason}"):
        read_archive(one_product.parents[1])


def test_other_modes_are_counted_and_can_be_asked_for(one_product):
    content = one_product.read_bytes()
    for mode in ("0220", "0223", "0112", "0572", "0612", "1002"):
        name = one_product.name.replace("0222", mode)
        one_product.with_name(name).write_bytes(content.replace(b"M0222", f"M{mode}".encode()))
    spectra, tally = spectra_of(one_product.parent)
    assert (sorted(name[-8:-4] for name in spectra.file.values), tally.other_modes) == (
        ["0222", "1002"],
        5,
    )
    assert spectra_of(one_product.parent, modes=[220])[0].file.item().endswith("0220.TAB")


@pytest.mark.parametrize("packed", [False, True])
def test_every_product_is_used_or_counted_by_reason(one_product, tmp_path, packed):
    content, name = one_product.read_bytes(), one_product.name
    others = {
        name.replace("0222", "0220"): content,
        name.replace("MC_", "CE_"): content,
        name.replace("MC_2014", "FA_2013"): content,
        f"{name}.gz": content,
        name.replace("_2014", "_2015"): content[:9000],
    }
    for other, text in others.items():
        one_product.with_name(other).write_bytes(text)
    archive = one_product.parents[1]
    if packed:
        archive = shutil.make_archive(tmp_path / "packed", "zip", archive)
    spectra, tally = spectra_of(archive)
    assert spectra.sizes["spectrum"] == 1
    assert tally.counts([("a", "a copy"), ("b", "a copy")]) == {
        "a copy": 2,
        "cannot be read; see rejected.csv": 1,
        "named as a DFMS spectrum, but not a .TAB file": 1,
        "not of the DFMS MCP, but named CE_": 1,
        "not of the DFMS MCP, but named FA_": 1,
        "of mode 220, which is not among dfms.read.modes": 1,
    }


def with_stop_time(product, text):
    content = product.read_bytes()
    line = re.search(rb"STOP_TIME = [^\r]*", content)[0]
    product.write_bytes(content.replace(line, f"STOP_TIME = {text}".encode().ljust(len(line))))
    return product.parents[1]


@pytest.mark.parametrize(
    ("stop", "usual", "expected"),
    [
        ("2014-08-08T01:00:50.125", 20, 19.66),
        ("2014-08-08T01:00:49.785Z", 20, 19.66),
        ("2014-08-08T01:00:51", 20, 19.66),
        ("2014-220T01:01:10.125", 20, 39.32),
        ("2014-08-08T01:00:40.125", 20, 9.83),
        ("2014-08-08T01:01:00.125", 20, 29.49),
        ("2014-08-08T01:01:00.125", 30, 19.66),
    ],
)
def test_the_integration_time_follows_the_label(one_product, stop, usual, expected):
    spectra, _ = spectra_of(with_stop_time(one_product, stop), usual_duration_s=usual)
    assert spectra.time.values[0] == np.datetime64("2014-08-08T01:00:30.125")
    assert spectra.integration_time.item() == pytest.approx(expected)
    assert "warnings" not in spectra.attrs


@pytest.mark.parametrize("stop", ['"N/A"', "UNK", "2014-08-08T01:00:30.125"])
def test_a_label_without_a_duration_is_warned_of(one_product, stop):
    spectra, _ = spectra_of(with_stop_time(one_product, stop))
    assert spectra.integration_time.item() == 19.66
    assert "no duration" in spectra.warnings


@pytest.mark.parametrize("stop", ["2014-08-08T01:00:00", "2014-08-09T01:00:50"])
def test_an_absurd_duration_is_refused(one_product, stop):
    with pytest.raises(NoUsableInputError, match="STOP_TIME is before START_TIME, or over an hour"):
        read_archive(with_stop_time(one_product, stop))


@pytest.mark.parametrize("declared", [True, False])
def test_only_a_declaration_marks_a_product_or_a_table_as_synthetic(one_product, declared):
    words = "SYNTHETIC DATA FROM THE" if declared else "PHOTOSYNTHETICALLY IN A"
    content = one_product.read_bytes().replace(b"SYNTHETIC DATA FROM THE", words.encode())
    one_product.write_bytes(content)
    assert is_synthetic(read_archive(one_product.parents[1])[0][0]) == declared
    table = one_product.with_name("periods.csv")
    table.write_text(f"start,end,reason\n2015-01-01,2015-01-02,{words} LAB\n")
    assert inspect_file(table).synthetic == declared


def test_the_real_housekeeping_gives_its_p0(twins, tmp_path):
    volume = twins / "archive" / "RO-C-ROSINA-3-SYNTHETIC-V2.0"
    shutil.copytree(volume / "LABEL", tmp_path / "LABEL")
    source = min(volume.rglob("*.TAB"))
    with sample("real/dfms/mc_20151017_145906_3_m0222.hk_extract.csv").open() as file:
        rows = [
            f'"{name:32}","{status:5}","{value:15.15}","{unit:5}","{"":7}"\r\n'
            for name, status, value, unit, _ in list(csv.reader(file))[1:]
        ]
    content, real = source.read_bytes(), "".join(rows).encode()
    end = len(content) - 512 * 80
    (tmp_path / source.name).write_bytes(content[: end - len(real)] + real + content[end:])
    spectrum = spectra_of(tmp_path)[0].isel(spectrum=0)
    names = ("commanded_mass", "gain_step", "temperature", "archive_p0_a", "archive_p0_b")
    found = [spectrum[name].item() for name in names]
    assert found == pytest.approx([86, 16, -9.556, 288.8, 290.8])


def test_parts_hold_each_spectrum_under_its_own_name(twins, monkeypatch):
    whole = spectra_of(twins / "archive")[0]
    monkeypatch.setattr("ionmill.dfms.read.parser.SPECTRA_PER_PART", 25)
    parts, _ = read_archive(twins / "archive")
    assert len(parts) == 8
    assert all((np.diff(part.commanded_mass) >= 0).all() for part in parts)
    xr.testing.assert_equal(xr.concat(parts, "spectrum").sortby(["time", "level"]), whole)


def test_a_change_shows_in_its_own_period_only(twins, tmp_path):
    shutil.copytree(twins / "archive", tmp_path / "archive")
    before = find_periods(tmp_path / "archive")
    next(Path(before[2].paths[0]).iterdir()).unlink()
    assert [a != b for a, b in zip(before, find_periods(tmp_path / "archive"), strict=True)] == [
        index == 2 for index in range(8)
    ]


def test_no_input_makes_the_kernels_read_out_of_bounds(one_product, tmp_path):
    """numba checks no index unless told before it compiles, so this takes a process of its own."""
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, Path(__file__).with_name("fuzz_kernels.py"), one_product]
    done = subprocess.run(
        command, env=os.environ | checked, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
