import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ionmill.acsm.model.fragmentation import Compiler, FragmentationError, Term, parse_entry
from ionmill.acsm.settings import FragmentationSettings
from ionmill.acsm.signal.fragmentation_tables import (
    built_in_table,
    choose_table,
    read_fragmentation,
)
from tests.acsm.exports import RELATIONS

SIZE = 301
SHARES = ("air", "water", "NH4", "nitrate", "sulphate", "chloride", "K", "organic")
# The organic signal at an m/z, from that at others.


def matrix(table, column):
    return Compiler(table, SIZE).matrices(column)[()]


@pytest.fixture(scope="module")
def allan():
    return {name: matrix(built_in_table(), f"frag_{name}") for name in SHARES}


@pytest.mark.parametrize(
    ("entry", "terms"),
    [
        ("", []),
        ("35,-frag_HCl[35],", [(1, None, 35, ()), (-1, "frag_HCl", 35, ())]),
        ("35 - frag_HCl(35)", [(1, None, 35, ()), (-1, "frag_HCl", 35, ())]),
        ("0.25*80", [(0.25, None, 80, ())]),
        ("80*0.25", [(0.25, None, 80, ())]),
        ("1*frag_organic[44]", [(1, "frag_organic", 44, ())]),
        ("0*frag_Cl[35]", [(0, "frag_Cl", 35, ())]),
        ("-2*1e-3*frag_air[28]/4", [(-5e-4, "frag_air", 28, ())]),
        ("root:CO2_ppm*1e-6*frag_air[28]", [(1e-6, "frag_air", 28, ("co2_ppm",))]),
    ],
)
def test_entries(entry, terms):
    assert parse_entry(entry) == [Term(*term) for term in terms]


@pytest.mark.parametrize(
    ("entry", "reason"),
    [
        ("0.5", "exactly one"),
        ("frag_a[1]*frag_b[2]", "exactly one"),
        ("0,231*frag_HCl[36]", "decimal comma"),
        ("36/frag_air[28]", "divides"),
        ("36/0", "divides"),
        ("__import__('os')", "expected"),
        ("1e999*36", "too large"),
        ("36," * 1000, "limit"),
    ],
)
def test_bad_entries(entry, reason):
    with pytest.raises(ValueError, match=reason):
        parse_entry(entry)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"frag_a": {35: "frag_B[36]"}, "frag_b": {36: "2*frag_a[35]"}},
            "depends on itself: frag_a[35] -> frag_B[36] -> frag_a[35]",
        ),
        (
            {"frag_a": {35: "frag_air[36]"}, "frag_air": {36: "frag_ari[40]"}},
            "unknown name frag_ari (did you mean frag_air?): "
            "frag_a[35] -> frag_air[36] -> frag_ari[40]",
        ),
        ({"frag_a": {35: "factor*35"}}, "unknown time series 'factor'"),
        ({"frag_a": {mz: f"frag_a[{mz + 1}]" for mz in range(1, 500)}}, "nest deeper"),
    ],
)
def test_errors_show_the_chain(table, message):
    with pytest.raises(FragmentationError) as error:
        Compiler(table, SIZE, series=[]).matrices("frag_a")
    assert message in str(error.value)


def test_branching_entries_do_not_explode():
    doubling = {mz: f"0.5*frag_a[{mz + 1}],0.5*frag_a[{mz + 1}]" for mz in range(1, 90)}
    assert matrix({"frag_a": doubling | {90: "90"}}, "frag_a")[1, 90] == 1
    products = {mz: f"x{mz}*frag_a[{mz + 1}],y{mz}*frag_a[{mz + 1}]" for mz in range(1, 90)}
    with pytest.raises(FragmentationError, match="products of time series"):
        matrix({"frag_a": products | {90: "90"}}, "frag_a")


PIECES = st.sampled_from(
    [*"*,-+/[]() .e", "frag_a", "frag_b", "[1]", "[2]", "1", "12", "9" * 400, "x"]
)
ENTRIES = st.lists(PIECES | st.text(max_size=2), max_size=10).map("".join)


@settings(max_examples=250)
@given(st.fixed_dictionaries({c: st.dictionaries(st.integers(0, 3), ENTRIES) for c in "ab"}))
def test_no_table_crashes(columns):
    try:
        found = Compiler({f"frag_{c}": v for c, v in columns.items()}, 20).matrices("frag_a")
    except FragmentationError as error:
        assert "frag_a[" in str(error)
    else:
        assert all(np.isfinite(values).all() for values in found.values())


@given(st.lists(st.tuples(st.floats(-9, 9), st.integers(10, 19)), min_size=1, max_size=6))
def test_a_sum_compiles_to_its_coefficients(terms):
    entry = ", ".join(f"{factor!r}*{mz}" for factor, mz in terms)
    table = {"frag_a": {5: "-2*frag_b[7]"}, "frag_b": {7: entry}}
    expected = -2 * sum(factor * mz**2 for factor, mz in terms)
    assert (matrix(table, "frag_a") @ np.arange(SIZE) ** 2)[5] == pytest.approx(expected, abs=1e-9)


def test_chloride_is_table_1():
    table = choose_table({}, FragmentationSettings())
    default, revised = (matrix(t, "frag_chloride").sum(0) for t in (table.default, table.revised))
    assert default[[35, 36, 40]] == pytest.approx([1.323, 1.323, -1.323 * 0.00338])
    assert revised[[35, 36, 40]] == pytest.approx([0, 1.6286, -1.6286 * 0.00338], rel=1e-4)
    assert np.count_nonzero(default) == 3


def test_the_organics_that_are_derived_from_others(allan):
    organics = allan["organic"] @ np.random.default_rng(1).uniform(size=(SIZE, 45))
    for target, sources in RELATIONS.items():
        predicted = sum(factor * organics[source] for source, factor in sources.items())
        np.testing.assert_allclose(organics[target], predicted, rtol=1e-4, atol=2e-6)


def test_shares_add_up_to_the_signal(allan):
    left_open = [*range(12), *range(19, 24), 32, 33, 34, 47]
    closed = np.setdiff1d(np.arange(SIZE), left_open)
    np.testing.assert_allclose(sum(allan.values())[closed], np.eye(SIZE)[closed], atol=1e-12)


def test_aiken():
    organic = matrix(built_in_table("aiken"), "frag_organic")[:, 44]
    assert organic[[16, 17, 18, 28, 44]] == pytest.approx([0.009, 0.05625, 0.225, 1, 1])


def test_a_slip_in_an_edited_name_is_an_error():
    with pytest.raises(FragmentationError, match="unknown name frag_organics"):
        choose_table({}, FragmentationSettings(edits={"frag_organics": {18: ""}}))


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    path = tmp_path / "table.csv"
    text = "My table\r\nM/Z;frag_HCl;frag_Cl\r\n35;0.2*frag_HCl[36];35,-frag_HCl[35]\r\n36;36;\r\n"
    path.write_text(text, encoding="utf-16", newline="")
    expected = {"frag_HCl": {35: "0.2*frag_HCl[36]", 36: "36"}, "frag_Cl": {35: "35,-frag_HCl[35]"}}
    assert read_fragmentation(path) == expected
