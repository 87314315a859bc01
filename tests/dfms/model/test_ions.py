from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.dfms.model.ions import mass_groups, parse_ion, signal_label
from ionmill.errors import ConfigError

ELECTRON = 0.000549


@pytest.mark.parametrize(
    ("name", "neutral"),
    [
        ("35Cl+", 34.9689),
        ("H34S+", 34.9757),
        ("H35Cl+", 35.9767),
        ("H2[34S]+", 35.9835),
        ("37Cl+", 36.9659),
        ("H37Cl+", 37.9737),
        ("CS2++", 37.9720),
    ],
)
def test_masses_of_table_1(name, neutral):
    assert parse_ion(name).mz + ELECTRON == pytest.approx(neutral, abs=1e-4)


def test_spellings_of_one_ion_are_one_ion():
    assert parse_ion("H2[32S]+") == parse_ion(" S H2 +") != parse_ion("HDS+")
    assert mass_groups(["H2[32S]+", "[35Cl]+"]) == mass_groups()


def test_labels():
    assert signal_label("H2[34S]+/CS2++ & H37Cl+") == "H₂³⁴S⁺/CS₂²⁺ + H³⁷Cl⁺"
    assert signal_label("m/z 45.0123/CO2+") == "m/z 45.0123/CO₂⁺"


@pytest.mark.parametrize(
    ("ions", "message"),
    [
        (["H33S+"], r"write \[33S\]"),
        (["H2S"], "not an ion's formula"),
        (["Xy+"], "not an element"),
        (["[99Cl]+"], "no known isotope"),
        (["H[36Ar]+", "[36Cl]H+", "[37Ar]+"], "cannot separate 37Cl\\+"),
    ],
)
def test_what_cannot_be_meant_is_refused(ions, message):
    with pytest.raises(ConfigError, match=message):
        mass_groups(ions)


def test_a_companion_leaves_a_listed_ion_its_name():
    def signals(*listed):
        return [name for group in mass_groups(listed, companions=True) for name in group.signals]

    assert {"H2[33S]+", "[36S]+ & [36Ar]+"} <= set(signals())
    assert "[36Ar]+" in signals("[36Ar]+")


@given(st.text("HCSlDTnO[]0123456789+ /", max_size=12))
def test_any_text_is_an_ion_or_a_clear_error(text):
    with suppress(ConfigError):
        ion = parse_ion(text + "+")
        assert ion.mz == pytest.approx(ion.nominal_mz, rel=0.01)
