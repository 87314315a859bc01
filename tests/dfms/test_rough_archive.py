"""The independent archive of a rough detector at 15 ions: as configured, and as a survey."""

import json

import numpy as np
import pandas as pd
import pytest
from support import extract, sample

from ionmill.config import load_config
from ionmill.dfms.aggregate import aggregate
from ionmill.dfms.aggregate.ions import ion_table, mean_rates
from ionmill.dfms.calibrate import calibrate
from ionmill.dfms.check import check_results
from ionmill.dfms.fit import fit_spectra
from ionmill.dfms.flag import flag_spectra
from ionmill.dfms.flag.locate import locate
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.dfms.read import read_archive
from ionmill.dfms.signal.gain_tables import find_gains


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    unpacked = tmp_path_factory.mktemp("rough")
    extract(sample("synthetic/dfms_rough.tar.xz"), unpacked)
    return unpacked / "dfms_rough"


@pytest.fixture(scope="module")
def runs(folder):
    """The rates and settings, by whether it is a survey."""
    given = load_config(folder / "config.yaml").dfms
    parts, _ = read_archive(given.archive, given.read)
    gains, found = find_gains(parts, given), {}
    for survey in (False, True):
        settings = given.model_copy(update={"survey": survey})
        fits, _ = fit_spectra(parts, gains, calibrate(parts, gains, settings), settings)
        found[survey] = flag_spectra(fits, locate(fits, settings), settings), settings
    return found


@pytest.mark.parametrize("survey", [False, True])
def test_the_ratios_are_within_two_random_errors_of_under_8_per_cent(folder, runs, survey):
    truth = json.loads((folder / "truth.json").read_text())
    ratios = aggregate(*runs[survey]).sel(subset="all", row="A+B", estimator="counts")
    for ours, theirs in {"37Cl/35Cl": "37Cl/35Cl", "35Cl+/H35Cl+": "35Cl/H35Cl"}.items():
        ratio = ratios.sel(ratio=ours)
        assert abs(ratio.value - truth[theirs]) < 2 * ratio.value_random_error
        assert ratio.value_random_error < 0.08 * truth[theirs]


@pytest.mark.parametrize("survey", [False, True])
def test_nothing_is_flagged_wholesale_and_no_check_fails(runs, survey):
    rates, settings = runs[survey]
    assert "leda_break" not in rates.attrs
    assert (rates.qc != 0).mean() < 0.03
    assert [check for check in check_results(rates, settings) if check.status == "fail"] == []


def test_the_survey_finds_every_clear_ion_and_invents_none(folder, runs):
    rates, _ = runs[True]
    ours = ion_table(mean_rates(rates))
    arrived = pd.read_csv(folder / "truth_ions.csv")
    in_commonest_mode = arrived[arrived["product_id"].str.endswith("M0222")]
    truth = pd.read_csv(folder / "truth_masses.csv", index_col="ion")
    truth["ions"] = in_commonest_mode.groupby("ion")["ions"].mean()
    true_mz = truth["mz"].to_numpy()

    for mz in ours.query("source == 'found'")["mz"]:
        assert np.abs(true_mz - mz).min() < 1e-4, mz
    to_neighbour = np.sort(np.abs(pixels_from_p0(true_mz[:, None], true_mz)))[:, 1]
    clear = truth[(to_neighbour >= 5) & (truth["ions"] > 5)]
    assert len(clear) == 38
    for name, ion in clear.iterrows():
        (found,) = ours[(ours["mz"] - ion["mz"]).abs() < 1e-4].itertuples()
        rate = ion["ions"] / 19.66
        assert abs(found.mean_rate - rate) < 0.05 * rate + 3 * found.error, name


def test_selecting_an_ion_of_the_survey_gives_that_ion(runs):
    listed, survey = (runs[each][0].sel(ion="35Cl+").rate.mean() for each in (False, True))
    assert float(survey) == pytest.approx(float(listed), rel=0.01)
