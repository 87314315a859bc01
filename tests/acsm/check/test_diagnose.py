import numpy as np
import pytest

from ionmill.acsm.check.diagnose import diagnose, negative_stretch
from ionmill.acsm.settings import AcsmSettings
from tests.acsm import exports

RUNS = 200
HCL = np.random.default_rng(1).uniform(5, 20, RUNS)
OTHER = np.random.default_rng(2).uniform(5, 20, RUNS)
# The signal of the ammonium that comes with this HCl, at RIEs of 4 and 0.5.
AMMONIUM = HCL * 1.628613 / 0.5 * 18 / 35.45 * 4


@pytest.fixture
def diagnosis(write_itx, quadrupole, process):
    def of(ions):
        path = write_itx(quadrupole({36: HCL, 38: 0.323 * HCL} | ions, runs=RUNS))
        return diagnose(process(path, rie_chl_revised=0.5), AcsmSettings(data=path))

    return of


def test_an_instrument_that_turns_negative(diagnosis):
    mz35 = HCL * np.where(np.arange(RUNS) < 48, 2, -3)
    found = diagnosis({35: mz35, 37: 0.323 * mz35, 17: AMMONIUM})
    assert (found.attrs["verdict"], found.attrs["ammonium_chloride"]) == ("affected", "dominates")
    assert found["onset"] == np.datetime64("2018-02-21T00:00")
    assert found["negative_mz35_share"] == found["negative_default_share"] == 152 / 200
    assert found["default_error_before_onset"] == pytest.approx(1 - 3 * 1.323 / 1.3 / 3.257226)
    assert found["balance_slope_revised"] == pytest.approx(1)
    assert found["balance_r2_default"] < 0.5
    assert found["rescued_runs"] == (2 * 1.323 * HCL[48:] / 26 > 0.3).sum()
    assert not found.attrs["warnings"]


@pytest.mark.parametrize(
    ("ions", "doubt"),
    [
        ({17: OTHER}, "with NH4 is only"),
        ({17: AMMONIUM / 10}, "only enough NH4 for 10%"),
        ({17: AMMONIUM + 10 * OTHER, 23: HCL}, "Na⁺"),
        ({17: AMMONIUM + 10 * OTHER, 39: HCL, 41: 0.0722 * HCL}, "K⁺"),
        ({17: AMMONIUM + 15 * OTHER, 58: HCL, 57: 50 * OTHER}, "NaCl⁺"),
    ],
)
def test_other_salts_bring_a_warning(diagnosis, ions, doubt):
    found = diagnosis({35: HCL} | ions)
    assert found.attrs["verdict"] == "not_affected"
    assert "NH4Cl does not seem to dominate" in found.attrs["warnings"]
    assert doubt in found.attrs["warnings"]


def test_noise_is_not_the_problem_but_an_episode_is():
    rng = np.random.default_rng(5)
    assert not any(negative_stretch(rng.normal(size=size)) for size in [50, 2000, 60_000] * 30)
    signal = rng.normal(2, 1, 60_000)
    signal[30_000:31_000] -= 3
    assert negative_stretch(signal) == pytest.approx((30_000, 31_000), abs=10)


@pytest.mark.parametrize(("error", "verdict"), [(0.5, "affected"), (50, "not_affected")])
def test_the_same_negative_signal_is_weighed_against_its_error(
    write_itx, quadrupole, process, error, verdict
):
    species = process(write_itx(quadrupole({35: -HCL / 10, 36: HCL}, runs=RUNS)))
    species["mz35_random_error"] = species["mz35"] * 0 + error * 1e-12
    assert diagnose(species, AcsmSettings(data=".")).attrs["verdict"] == verdict


def test_species_alone_cannot_clear_an_instrument(tmp_path, process):
    found = diagnose(process(exports.arm(tmp_path)), AcsmSettings(data="."))
    assert found.attrs["verdict"] == "cannot_tell"
    assert found["negative_default_share"] == 1 / 3
