from dataclasses import replace

import numpy as np
import pytest
import yaml

from ionmill.common.provenance import rejections
from ionmill.common.tables import as_printed
from ionmill.errors import ConfigError, IonmillError
from ionmill.sam.calibrate.step import calibrate
from ionmill.sam.constants import CONSTANTS, derived_constants, load_constants, write_constants
from ionmill.sam.model.names import GASES
from ionmill.sam.settings import SamSettings
from ionmill.simulate.sam import MARS, MIXTURE, write_table
from ionmill.simulate.sam_qms import ISOTOPE_RATIOS, Run, detect, stream

PLANTED = load_constants().values * [1.3, 1, 0.8, 1.1, 0.9, 1.2, 0.85, 1.05, 0.95]
PLANTED[:, 1] = 1


def settings_for(
    folder, random, planted=PLANTED, pure=(0.15, 1.0), cycles=4, area_scale=0.5, **options
):
    runs = {
        "pressure_series": Run(MARS, (0.6, 0.85, 1.1, 1.35)),
        "pure_co2": Run({"CO2": 1.0}, pure),
        "mixture": Run(MIXTURE),
    }
    for purpose, run in runs.items():
        ions = stream(replace(run, constants=planted, area_scale=area_scale, sample_cycles=cycles))
        write_table(folder / purpose / "run.tab", "1b", ions, detect(ions.true_rate, random)[1])
    given = {purpose: folder / purpose for purpose in runs} | {
        "composition": MIXTURE,
        "level": "1b",
    }
    return SamSettings(archive=folder, calibration=given | options)


def test_noise_free_runs_give_the_planted_constants(tmp_path):
    planted = PLANTED * [1, 1.02, 1, 1, 1, 1, 1, 1, 1]
    unit, fractional = 1 / (ISOTOPE_RATIOS["45/44"] * planted[:, -1])
    true_ratio = {"unit": unit, "fractional": fractional}
    calibration = calibrate(settings_for(tmp_path, None, planted, true_m22_m45=true_ratio))
    assert calibration.constants.values == pytest.approx(planted, rel=2e-4)
    assert calibration.derived.all()


def test_planted_constants_are_recovered_within_their_own_errors(tmp_path):
    random = np.random.default_rng(1)
    free = [at for at, name in enumerate(CONSTANTS) if name != "b"]
    pulls, chi_squares = [], []
    for _ in range(16):
        derived = derived_constants(calibrate(settings_for(tmp_path, random)))
        for mode in range(2):
            errors = derived.errors[mode, free]
            pulls.append((derived.values - PLANTED)[mode, free] / errors)
            correlation = derived.covariance[mode][np.ix_(free, free)] / np.outer(errors, errors)
            chi_squares.append(pulls[-1] @ np.linalg.solve(correlation, pulls[-1]))
    assert abs(np.array(pulls)).max() < 4
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx(1, abs=0.35)
    assert np.mean(chi_squares) / len(free) == pytest.approx(1, abs=0.25)


def test_a_derived_set_survives_its_file_and_gives_the_truth(tmp_path, lab):
    derived = derived_constants(calibrate(settings_for(tmp_path, None, composition_error=0.02)))
    write_constants(derived, tmp_path / "mine.yaml")
    loaded = load_constants(tmp_path / "mine.yaml")
    assert loaded.synthetic and loaded.covariance == pytest.approx(derived.covariance, rel=1e-4)
    assert (loaded.errors / loaded.values)[:, 3:7].min() > 0.02 * np.sqrt(2)
    result = lab.retrieve(lab.readings(Run(MARS, constants=PLANTED)), loaded)
    assert result.pooled[1].value[:5] == pytest.approx([MARS[gas] for gas in GASES], rel=5e-4)


def test_constants_are_derived_on_the_scale_of_the_nearer_interpretation(tmp_path):
    planted = PLANTED.copy()
    planted[0, 0] /= 10
    calibration = calibrate(settings_for(tmp_path, None, planted, area_scale=0.1))
    assert calibration.constants.values == pytest.approx(planted, rel=1e-3)
    write_constants(derived_constants(calibration), tmp_path / "mine.yaml")
    assert calibration.attrs["reading"] == "second"
    assert load_constants(tmp_path / "mine.yaml").area_scale == 0.1


def test_what_the_runs_cannot_give_stays_published(tmp_path):
    settings = settings_for(tmp_path, None, pure=(1.0,), composition=MIXTURE | {"CO": 0})
    (tmp_path / "mixture" / "empty.tab").touch()
    calibration = calibrate(settings)
    kept = calibration.sel(constant=["f_co", "m44_m22"])
    assert not kept.derived.any() and calibration.derived.sum() == 14
    assert kept.constants.values.tolist() == load_constants().values[:, [6, 8]].tolist()
    assert rejections(calibration) == [("mixture/empty.tab", "the file is empty")]


def test_runs_of_one_name_in_like_folders_stay_apart(tmp_path):
    settings = settings_for(tmp_path, None, cycles=2)
    for path in list(tmp_path.glob("*/run.*")):
        (path.parent / "level1b").mkdir(exist_ok=True)
        path.rename(path.parent / "level1b" / path.name)
    assert len(set(calibrate(settings).file.values)) == 3


def test_one_pressure_is_no_series(tmp_path):
    with pytest.raises(IonmillError, match="needs 3 pressures"):
        calibrate(settings_for(tmp_path, None, pressure_series=tmp_path / "mixture"))


def test_the_published_set_is_spelled_as_in_the_paper():
    published = load_constants()
    assert list(map(as_printed, published.values[1], published.errors[1]))[3:] == [
        *("161.3 ± 3.3", "22.10 ± 0.45", "1.453 ± 0.013", "0.3303 ± 0.0179"),
        *("0.4305 ± 0.0079", "183.59 ± 2.83"),
    ]
    assert as_printed(1.73e-3, 6e-5) == "(1.73 ± 0.06) × 10⁻³"


def test_a_users_set_may_change_one_constant(tmp_path):
    path = tmp_path / "mine.yaml"
    text = "Based on: Franz2015\nunit:\n  F_N2:\n    value: 33,5\n    error: 1e-1\n"
    path.write_text(text, encoding="utf-16")
    changed = load_constants(path).values != load_constants().values
    assert np.argwhere(changed).tolist() == [[0, 4]]
    assert (load_constants(path).values[0, 4], load_constants(path).errors[0, 4]) == (33.5, 0.1)


@pytest.mark.parametrize(
    ("unit", "based_on", "reason"),
    [
        ({}, None, r"unit\.a is missing"),
        ({"f_n3": {}}, "franz2015", "did you mean 'f_n2'"),
        ({"f_n2": {"value": -1, "error": 0}}, "franz2015", "above 0"),
        ({"correlation": [[1]]}, "franz2015", "not a correlation matrix"),
    ],
)
def test_a_bad_set_is_refused(tmp_path, unit, based_on, reason):
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"unit": unit, "based_on": based_on}))
    with pytest.raises(IonmillError, match=reason):
        load_constants(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"constants": "derived"}, "needs the runs"),
        ({"include": [1], "exclude": 1}, "both"),
        ({"intervals": {1: {"background": [5, 1]}}}, "does not end after"),
        ({"intervals": {1: {"background": [0, 9], "samples": [5, 20]}}}, "overlap"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(given, reason):
    with pytest.raises(ConfigError, match=reason):
        SamSettings.parse({"archive": ".", **given}, "config")
