"""A simulated survey, from its flags to its densities and figures."""

import numpy as np
import pytest
from PIL import Image

from benchmarks.dfms_densities import against_the_truth
from ionmill.common.plotting import NOT_DRAWN_KEY, save_figure
from ionmill.dfms.aggregate import ion_series
from ionmill.dfms.aggregate.ions import chosen_ions, ion_table, mean_rates
from ionmill.dfms.flag import flag_spectra
from ionmill.dfms.flag.quality import Quality
from ionmill.dfms.present.coadded_figures import coadded_pages
from ionmill.dfms.present.thinning import visible
from ionmill.dfms.run.figures import drawing_of
from ionmill.simulate.dfms_mission import MASSES, Mission
from ionmill.simulate.dfms_trial import run_trial

FURTHER = (16, 18, 19, 28, 32, 44)


@pytest.fixture(scope="module")
def survey():
    mission = Mission(days=8, span_days=480, masses=tuple(sorted(MASSES + FURTHER)), faults=False)
    return run_trial(mission, 0, survey=True, ratios=["HDO+/H2O+"])


def test_a_found_ion_follows_what_arrived(survey):
    arrived = np.concatenate([day.arrived["O2+"] for day in survey.days]).ravel()
    series = ion_series(survey.rates, "O2+")
    assert (np.abs(series["rate"] - arrived / 19.66) < 4 * series["random_error"]).all()
    np.testing.assert_allclose(
        chosen_ions(survey.rates, ["H2O+", "O2+"]).rate.sel(ion="O2+").to_series().dropna(),
        series["rate"],
    )
    row = ion_table(mean_rates(survey.rates)).set_index("ion").loc["O2+"]
    assert (row["source"], row["n"]) == ("found", arrived.size)
    assert abs(row["mean_rate"] - arrived.mean() / 19.66) < 3 * row["error"]


def test_a_ratio_of_found_ions_is_the_planted_one(survey):
    ratio = survey.ratios.sel(ratio="HDO+/H2O+", subset="all", row="A+B", estimator="counts")
    assert abs(ratio.raw - 2 * survey.mission.deuterium_ratio) < 3 * ratio.raw_random_error < 2e-4


def test_densities_are_the_planted_ones(survey, tmp_path):
    table = against_the_truth(survey, tmp_path)
    covered = ((table["density"] - table["truth"]).abs() < 2 * table["error"]).groupby(
        table["parent"]
    )
    assert covered.size().tolist() == [48] * 5
    assert (covered.mean() > 0.85).all()


def test_rows_that_differ_at_a_further_mass_flag_that_mass_alone(survey):
    rates = survey.rates.copy(deep=True)
    at_28 = rates.commanded_mass.values == 28
    rates.rate.values[at_28, 1] *= 2
    geometry = rates[["distance", "off_pointing", "solar_aspect_change"]]
    qc = flag_spectra(rates, geometry.assign_attrs(has_pointing="yes"), survey.settings).qc.values
    assert (qc[at_28] & Quality.LEDA_RATIO_RANGE).all()
    np.testing.assert_array_equal(qc[~at_28], survey.rates.qc.values[~at_28])


def test_every_mass_has_its_coadded_spectrum_and_the_mean_spectrum_names_the_ions(survey, tmp_path):
    assert coadded_pages(survey.calibration) == [list(MASSES), list(FURTHER)]
    draw = drawing_of("mean_spectrum", {"calibration": survey.calibration}, survey.settings).draw
    names = {text.get_text() for axes in draw().axes for text in axes.texts}
    assert {"H₂O⁺", "CO⁺", "³⁵Cl⁺", "CS₂²⁺ + H³⁷Cl⁺"} <= names

    of_release = survey.calibration.drop_vars("pooled_signal")
    draw = drawing_of("pooled", {"calibration": of_release}, survey.settings).draw
    save_figure(draw, [tmp_path / "pooled.png"], synthetic=True)
    with Image.open(tmp_path / "pooled.png") as image:
        assert "no co-added spectra" in image.info[NOT_DRAWN_KEY]


def test_thinning_keeps_every_point_that_stands_alone():
    x, y = np.random.default_rng(0).normal(size=(2, 200_000))
    x[7], y[9] = 30, -30
    shown = visible(x, y)
    assert {7, 9} <= set(shown)
    assert len(shown) < 10_000
