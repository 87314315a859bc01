import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

from ionmill.acsm.calibrate.sensitivity import mean_and_spread
from ionmill.acsm.calibrate.step import calibrate
from ionmill.acsm.flag import AcsmFlag, flag
from ionmill.acsm.model.estimates import slope
from ionmill.acsm.quantify import quantify
from ionmill.acsm.read.campaign import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.errors import IonmillError

START = pd.Timestamp("2018-02-20")
# 1000 particles of 300 nm per cm³ are 14.137 µg/m³ at unit density.
MASS = 14.13717 * np.array([0.5, 1, 2])


@pytest.fixture
def laboratory(tmp_path, write_itx, quadrupole):
    """One day's three runs of each salt, with an ambient run after them. RF is in pA."""
    rows = []

    def add(day, rf, rie_chl, salts=("NH4NO3", "(NH4)2SO4", "NH4Cl")):
        nitrate, chloride = MASS * 1.72 * 0.8 * 62 / 80, MASS * 1.53 * 35.45 / 53.45
        sulfate = MASS * 1.77 * 96 / 132
        none = 0 * MASS
        ammonium = [nitrate * 18 / 62, sulfate * 36 / 96, chloride * 18 / 35.45]
        # With only m/z 46, nitrate's whole signal is 1.05053 of it; with only 65, sulfate's is 1.
        ions = {
            46: [rf * nitrate, none, none],
            14: [0.04 * rf * nitrate, none, none],
            48: [0.00401 * rf * nitrate, none, none],
            17: [rf * 5 * mass for mass in ammonium],
            65: [none, rf * 0.6 * sulfate, none],
            36: [none, none, rf * rie_chl * chloride / 1.628613],
            35: [none, none, -2 * rf * rie_chl * chloride / 1.628613],
        }
        ions = {mz: np.concatenate([*parts, [0]]) for mz, parts in ions.items()}
        rie = [1.4, 4, 0.8, 1.05053, 1.3]
        write_itx(quadrupole(ions, runs=10, first=48 * day, RIE=rie), f"spectra/{day}.itx")
        for run in range(9):
            salt = ("NH4NO3", "(NH4)2SO4", "NH4Cl")[run // 3]
            end = START + pd.Timedelta(days=day, minutes=30 * run)
            # The counter logs more often than the ACSM.
            for minutes, share in ((-20, 0.9), (-10, 1.1), (0, 1)) if salt in salts else ():
                number = share * (500, 1000, 2000)[run % 3]
                rows.append((f"{end + pd.Timedelta(minutes=minutes)}Z", salt.lower(), 300, number))
        counter = pd.DataFrame(rows, columns=["time", "salt", "diameter_nm", "number_cm3"])
        counter.to_csv(tmp_path / "counter.csv", index=False)

    return add


def run(folder, apply="mean", **given):
    section = {"counter": folder / "counter.csv", "apply": apply}
    settings = AcsmSettings(data=folder / "spectra", calibration=section, **given)
    runs = read(settings)
    calibration = calibrate(runs, settings)
    return calibration, flag(quantify(runs, settings, calibration), settings, calibration)


def test_one_calibration(tmp_path, laboratory):
    laboratory(0, 30, 0.45)
    calibration, species = run(tmp_path)
    expected = {
        "response_factor": 3e-11,
        "rie_NH4": 5,
        "rie_SO4": 0.6,
        "rie_Chl_revised": 0.45,
        "rie_Chl": -0.45 * 1.323 / 1.628613,
        **{f"recovery_{anion}": 1 for anion in ("NO3", "SO4", "Chl")},
    }
    for name, value in expected.items():
        assert calibration[name].item() == pytest.approx(value, rel=1e-5, abs=0), name
    assert species["rie_Chl_revised"].values == pytest.approx(0.45)
    assert species["rie_Chl"].values == pytest.approx(1.3)
    is_flagged = species["qc"].values & AcsmFlag.CALIBRATION_RUN != 0
    assert is_flagged.tolist() == [True] * 9 + [False]


def test_several_give_mean_and_spread(tmp_path, laboratory):
    for day, rf, rie in ((0, 30, 0.4), (10, 40, 0.5), (20, 50, 0.6)):
        laboratory(day, rf, rie)
    calibration, species = run(tmp_path)
    assert mean_and_spread(calibration, "rie_Chl_revised") == pytest.approx((0.5, 0.1, 3))
    assert species["response_factor"].values * 1e12 == pytest.approx(40, rel=1e-5)
    relative = (species["Chl_systematic_error"] / species["Chl"])[8]
    assert relative == pytest.approx(np.std([12, 20, 30], ddof=1) / np.mean([12, 20, 30]))
    interpolated = run(tmp_path, "interpolate")[1]["rie_Chl_revised"].values
    assert interpolated[[0, 14, -1]] == pytest.approx([0.4, 0.5, 0.6])
    assert run(tmp_path, "none")[1]["Chl"].isnull().all()
    assert run(tmp_path, rie_chl_revised=0.3)[1]["rie_Chl_revised"].values == pytest.approx(0.3)


def test_ammonium_chloride_alone_rests_on_the_files_ammonium(tmp_path, laboratory):
    laboratory(0, 30, 0.45, salts=["NH4Cl"])
    calibration, species = run(tmp_path)
    assert calibration["rie_Chl_revised"].item() == pytest.approx(0.45 * 4 / 5)
    assert "has no NH4NO3" in species.attrs["warnings"]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("2018-", "2019-", "no row of the counter"),
        ("nh4cl", "nacl", "the salt 'nacl' is none of"),
        (",300,", ",0.3,", "diameter_nm must be"),
        ("Z,", ",", r"acsm\.timezone"),
        ("(nh4)2so4", "nh4no3", "not clearly above zero"),
    ],
)
def test_faulty_counter_data(tmp_path, laboratory, old, new, reason):
    laboratory(0, 30, 0.45)
    path = tmp_path / "counter.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(IonmillError, match=reason):
        run(tmp_path)


def test_slope_agrees_with_scipy():
    x = np.linspace(1, 9, 7)
    y = 2.5 * x + np.random.default_rng(3).normal(0, 0.4, 7)
    value, covariance = curve_fit(lambda x, a: a * x, x, y)
    assert slope(x, y) == pytest.approx((value[0], covariance[0, 0] ** 0.5), rel=1e-5)
