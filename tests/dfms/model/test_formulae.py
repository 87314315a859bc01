import pytest

from ionmill.dfms.model.formulae import Peak, candidates, formulae_at, identify
from ionmill.dfms.model.ions import parse_ion

PIXEL = 30.8e-6


def names(rates, masses, error_px=0.3):
    """The names that peaks at the exact masses of some formulae get."""
    exact = [parse_ion(formula).mz for formula in rates]
    peaks = [
        Peak(mz, mz * PIXEL * error_px, rate)
        for mz, rate in zip(exact, rates.values(), strict=True)
    ]
    return [[ion.name for ion in found.ions] for found in identify(peaks, masses)]


@pytest.mark.parametrize(
    ("neutral_mass", "name"),
    [(34.9689, "35Cl+"), (34.9757, "H34S+"), (35.9835, "H2[34S]+"), (75.9440, "CS2+")],
)
def test_the_papers_table_1_comes_first(neutral_mass, name):
    assert candidates(neutral_mass - 0.00055, 0.0004)[0].ion.name == name


@pytest.mark.parametrize("mass", [2, 4, 13.5, 19, 38, 81, 100, 132])
def test_every_name_reads_back_as_the_same_ion(mass):
    found = formulae_at(mass)
    assert len({each.ion for each in found}) == len(found) > 0
    for each in found:
        ion = parse_ion(each.ion.name)
        assert (ion.nominal_mz, ion.mz) == (mass, pytest.approx(each.mz, abs=1e-9))


def test_abundances_are_multinomial():
    abundance = {each.ion.name: each.abundance for each in formulae_at(72)}
    # 37Cl/35Cl is 0.320 on Earth, and either atom may be the heavy one.
    assert abundance["Cl[37Cl]+"] == pytest.approx(2 * 0.320, rel=0.01)


def test_an_isotope_needs_its_commoner_kind():
    # 36S+ and 36Ar+ are 0.4 pixels apart.
    assert names({"[36S]+": 2, "S+": 10_000}, {32, 36})[0][0] == "[36S]+"
    assert names({"[36S]+": 500, "S+": 10_000}, {32, 36})[0] == ["[36Ar]+", "Cl[37Cl]++"]
    assert names({"[13C]O2+": 30}, {44, 45})[0] == []
    assert names({"[13C]O2+": 30}, {45})[0] == ["[13C]O2+"]


def test_a_double_charge_needs_the_single_one():
    assert names({"CO2++": 20, "CO2+": 2000}, {22, 44})[0] == ["CO2++"]
    assert names({"CO2++": 20}, {22, 44})[0] == []


def test_all_that_fit_are_listed_and_a_peak_may_have_no_name():
    assert set(names({"H37Cl+": 5}, {38}, error_px=1)[0]) >= {"H37Cl+", "CS2++"}
    (nothing,) = identify([Peak(20.9, 0.0005, 10)], {21})
    assert nothing.ions == [] and not nothing.is_safe
