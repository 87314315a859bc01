from contextlib import suppress

import numpy as np
import pdr
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.errors import InputError
from ionmill.sam.read.telemetry import MAX_SCANS, MAX_TABLE_BYTES, read_telemetry
from ionmill.simulate.sam import MARS, write_experiment
from ionmill.simulate.sam_qms import Run

ROWS = "100.00,12.0,58.82\n100.02,0.0,0.0\n100.04,13.0,1176.47\n"
CLEAN = "TIME, AMU, COUNTS PER SECOND\n" + ROWS
EXPECTED = [[100.0, 100.04], [12.0, 13.0], [58.82, 1176.47]]


def values(path, **options):
    readings = read_telemetry(path, **options)
    return [readings[name].values.tolist() for name in ("clock", "mz", "rate")]


@pytest.fixture
def tables(tmp_path):
    run = Run(MARS, background_cycles=1, sample_cycles=1)
    return write_experiment(tmp_path, 25012, 45, run, np.random.default_rng(1), levels=("1a", "1b"))


@pytest.mark.filterwarnings("ignore")
def test_pdr_reads_the_simulated_tables_to_the_same_numbers(tables):
    for path, suffix in zip(tables, (".lbl", ".xml"), strict=True):
        product = pdr.read(path.with_suffix(suffix))
        table = product[next(key for key in product.keys() if "TABLE" in key.upper())]  # noqa: SIM118
        assert np.array(values(path)) == pytest.approx(table.to_numpy(float).T[:3], rel=1e-15)
        assert read_telemetry(path).attrs["synthetic"] == "yes"


@pytest.mark.parametrize("header", [b"", b"a, b, c\r\n"])
@pytest.mark.parametrize("separator", [b",", b" "])
def test_either_label_names_the_columns_where_the_header_does_not(tables, header, separator):
    for path in tables:
        expected = values(path)
        path.write_bytes(header + path.read_bytes().split(b"\n", 1)[1].replace(b",", separator))
        assert values(path) == expected


def test_a_table_shorter_than_its_label_says_is_refused(tables):
    for path in tables:
        path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:500]))
        with pytest.raises(InputError, match="cut short"):
            read_telemetry(path)


@pytest.mark.parametrize(
    "label", ["<a><b></a>", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "<a/>"]
)
def test_a_broken_label_is_a_warning_unless_it_is_needed(tmp_path, label):
    path = tmp_path / "t.tab"
    path.with_suffix(".xml").write_text(label)
    path.write_text(CLEAN)
    assert "without its label" in read_telemetry(path).attrs["warnings"]
    path.write_text(ROWS)
    with pytest.raises(InputError, match="its label cannot be used"):
        read_telemetry(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8-sig"),
        ("Sol 45 – Gale\r\r" + CLEAN.lower().replace(",", "\t").replace("\n", "\r"), "cp1252"),
        (CLEAN + CLEAN, "ascii"),
        (
            "AMU,PYRO TEMP,RF COUNTS PER SECOND,COUNTS,DEAD TIME CORRECTED COUNTS,TIME\n"
            "13,30,3,1,1176.47,100.04\n12,30,3,1,58.82,100\n",
            "ascii",
        ),
    ],
)
def test_other_spellings_give_the_same_readings(tmp_path, text, encoding):
    (tmp_path / "t.tab").write_bytes(text.encode(encoding))
    assert values(tmp_path / "t.tab") == EXPECTED


def test_columns_are_never_taken_by_position(tmp_path):
    path = tmp_path / "t.tab"
    path.write_text("TIME,AMU,SIGNAL\n" + ROWS)
    with pytest.raises(InputError, match=r"sam\.rate_column"):
        read_telemetry(path)
    assert values(path, rate_column="signal") == EXPECTED


def test_fill_values_are_no_readings(tmp_path):
    (tmp_path / "t.tab").write_text(CLEAN.replace("58.82", "-999").replace("1176.47", ""))
    assert np.isnan(values(tmp_path / "t.tab")[2]).tolist() == [True, True]


def test_endless_scans_are_refused(tmp_path):
    rows = "".join(f"{10 * second},12,0\n" for second in range(MAX_SCANS + 1))
    (tmp_path / "t.tab").write_text("TIME,AMU,CPS\n" + rows)
    with pytest.raises(InputError, match="limit"):
        read_telemetry(tmp_path / "t.tab")


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "t.tab").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_telemetry(tmp_path / "t.tab")


@pytest.fixture(scope="module")
def headerless(tmp_path_factory):
    run = Run(MARS, pressures=(), background_cycles=0)
    paths = write_experiment(
        tmp_path_factory.mktemp("t"), 25012, 45, run, None, levels=("1a", "1b")
    )
    for path in paths:
        path.write_bytes(path.read_bytes().split(b"\n", 1)[1].replace(b",", b" "))
    return paths


@given(
    st.integers(0, 3), st.floats(0, 1), st.integers(0, 30), st.text('0189 ,."=<>/-eE\n', max_size=8)
)
def test_damage_to_a_table_or_label_gives_readings_or_a_message(headerless, which, place, cut, new):
    table = headerless[which % 2]
    target = table if which < 2 else table.with_suffix((".lbl", ".xml")[which % 2])
    whole = target.read_bytes()
    at = int(place * len(whole))
    target.write_bytes(whole[:at] + new.encode() + whole[at + cut :])
    try:
        with suppress(InputError):
            readings = read_telemetry(table)
            assert (np.diff(readings.clock) >= 0).all() and (readings.mz > 0).all()
    finally:
        target.write_bytes(whole)
