import numpy as np
import pandas as pd
import pytest
from dfms.made_rates import rates_of
from scipy.linalg import lstsq
from support import assert_cf_compliant

from ionmill.dfms.check.fragments import fragments_explained
from ionmill.dfms.densities import neutral_densities
from ionmill.dfms.densities.equations import invert
from ionmill.dfms.densities.step import density_table
from ionmill.dfms.densities.table import read_sensitivities
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import InputError
from ionmill.products import open_product, write_product

# Invented numbers.
IONS = ["O+", "H2O+", "CO+", "O2+", "CO2+", "COS+", "C+"]
PARENTS = ["H2O", "CO", "O2", "CO2", "OCS"]
FRACTIONS = np.array(
    [
        [0.02, 0.75, 0, 0, 0, 0, 0],
        [0.02, 0, 0.9, 0, 0, 0, 0.05],
        [0.15, 0, 0, 0.85, 0, 0, 0],
        [0.08, 0, 0.1, 0, 0.75, 0, 0.06],
        [0, 0, 0.07, 0, 0, 0.55, 0.01],
    ]
)
SENSITIVITY = np.array([2e-4, 3e-4, 1.5e-4, 2.5e-4, 4e-4])
YIELDS = np.array([0.9, 1.1, 1.0, 1.0, 0.8, 0.7, 1.2])
TYPICAL = np.array([2e7, 4e5, 6e5, 5e6, 1e5])


def table_of(fractions=FRACTIONS, sensitivity=SENSITIVITY, error=0.0):
    parent, ion = np.nonzero(fractions)
    columns = {
        "parent": np.array(PARENTS)[parent],
        "ion": np.array(IONS)[ion],
        "fraction": fractions[parent, ion],
        "fraction_error": error * FRACTIONS[parent, ion],
        "sensitivity": sensitivity[parent],
        "sensitivity_error": error * SENSITIVITY[parent],
        "yield": YIELDS[ion],
    }
    return pd.DataFrame(columns)


def coma(random, scans, activity=1.0):
    """True densities by scan and parent, and the rates that equation 2 gives of them."""
    truth = activity * TYPICAL * random.lognormal(0, 0.5, (scans, len(PARENTS)))
    expected = YIELDS * ((truth * SENSITIVITY) @ FRACTIONS)
    return truth, rates_of(random.poisson(expected[..., None].repeat(2, axis=2)), ions=IONS)


@pytest.fixture
def solved(tmp_path):
    def solve(rates, table, **settings):
        table.to_csv(path := tmp_path / "sensitivities.csv", index=False)
        return neutral_densities(rates, DfmsSettings(archive=".", sensitivities=path, **settings))

    return solve


def by_scan(densities, name):
    return densities[name].values.reshape(len(PARENTS), -1).T


def test_five_parents_with_shared_fragments_come_back_within_their_errors(solved, tmp_path):
    truth, rates = coma(np.random.default_rng(0), 2000)
    densities = solved(rates, table_of())
    pulls = (by_scan(densities, "density") - truth) / by_scan(densities, "density_random_error")
    np.testing.assert_allclose(pulls.std(axis=0), 1, atol=0.07)
    np.testing.assert_allclose(by_scan(densities, "density").sum(0), truth.sum(0), rtol=0.008)
    assert fragments_explained(densities).status == "pass"
    write_product(densities, path := tmp_path / "densities.nc", "test")
    assert_cf_compliant(path)
    assert len(density_table(open_product(path))) == truth.size


def test_the_errors_of_the_table_are_carried(solved):
    random = np.random.default_rng(1)
    truth, rates = coma(random, 3, activity=1e3)
    pulls = []
    for _ in range(30):
        fractions = FRACTIONS * random.normal(1, 0.08, FRACTIONS.shape)
        # Halved, so that no draw adds up to over 1.
        table = table_of(fractions, SENSITIVITY * random.normal(1, 0.08, 5), error=0.08)
        table[["fraction", "fraction_error"]] /= 2
        table[["sensitivity", "sensitivity_error"]] *= 2
        densities = solved(rates, table)
        pulls.append((by_scan(densities, "density") - truth) / by_scan(densities, "density_error"))
    np.testing.assert_allclose(np.sqrt(np.square(pulls).mean(axis=(0, 1))), 1, atol=0.3)


def test_a_parent_that_the_table_lacks_fails_the_check(solved):
    _, rates = coma(np.random.default_rng(2), 100)
    check = fragments_explained(solved(rates, table_of().query("parent != 'CO2'")))
    assert check.status == "fail"
    assert "density of CO" in check.touches


def test_no_density_is_made_up_where_an_ion_is_missing(solved):
    _, rates = coma(np.random.default_rng(3), 10)
    table = table_of().query("ion not in ('O+', 'C+')")
    rates.qc[IONS.index("CO2+")] = 1
    found = density_table(solved(rates, table))
    counts = found.groupby("parent").size().to_dict()
    assert counts == {"H2O": 10, "CO": 9, "O2": 10, "CO2": 9, "OCS": 10}

    without = solved(rates, table.replace({"ion": {"CO2+": "[13C]O2+"}}))
    assert set(density_table(without)["parent"]) == {"H2O", "O2", "OCS"}
    assert "do not determine the density of: CO, CO2" in without.warnings
    assert density_table(solved(rates, table, sensitivity_modes=[212])).empty


def test_the_inverse_is_scipys_least_squares():
    random = np.random.default_rng(4)
    design = random.uniform(size=(9, 4)) * 10.0 ** random.uniform(-9, 0, 4)
    weights, rates = 10 ** random.uniform(-2, 2, (20, 9)), random.normal(size=(20, 9))
    ours = np.einsum("tpi,ti->tp", invert(design, weights).gain, rates)
    for found, root, rate in zip(ours, np.sqrt(weights), rates, strict=True):
        np.testing.assert_allclose(found, lstsq(design * root[:, None], rate * root)[0], rtol=1e-5)


def test_equation_3_gives_a_missing_sensitivity(tmp_path):
    (path := tmp_path / "table.csv").write_text(
        "Parent;Ion;Fraction;Cross section;cross_section_error;Transmission;Yield\n"
        "HCl;H[35Cl]+;0,8;2e-3;2e-4;0,5;1,1\nHCl;[35Cl]+;0,2;;;0,6;1\n"
    )
    table = read_sensitivities(path)
    np.testing.assert_allclose(table["sensitivity"], 2e-3 * (0.44 + 0.12))
    np.testing.assert_allclose(table["sensitivity_error"], 2e-4 * 0.56)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("CO,C+,5,", "add up to over 1"),
        ("co,[12C]O+,0.05,", "have a row already"),
        ("CO,C+,0.05,3e-4", "different sensitivity"),
        ("CO,C,0.05,", "not an ion's formula"),
        (",C+,0.05,", "parent is missing"),
        ("CO,C+,-0.05,", "above 0"),
        ("CO2,CO2+,0.7,", "needs a sensitivity"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, row, message):
    (path := tmp_path / "table.csv").write_text(
        f"parent,ion,fraction,sensitivity\nCO,CO+,0.9,2e-4\n{row}\n"
    )
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        read_sensitivities(path)
