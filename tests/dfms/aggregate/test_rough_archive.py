"""The independent archive of a rough detector at 15 ions, with its configuration unchanged."""

import json
import tarfile

import pytest
from support import sample

from ionmill.config import load_config
from ionmill.dfms.aggregate import aggregate
from ionmill.dfms.calibrate import calibrate
from ionmill.dfms.check import check_results
from ionmill.dfms.fit import fit_spectra
from ionmill.dfms.flag import flag_spectra
from ionmill.dfms.flag.locate import locate
from ionmill.dfms.read import read_archive
from ionmill.dfms.signal.gain_tables import find_gains


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rough")
    with tarfile.open(sample("synthetic/dfms_rough.tar.xz")) as packed:
        packed.extractall(folder, filter="data")
    settings = load_config(folder / "dfms_rough" / "config.yaml").dfms
    parts, _ = read_archive(settings.archive, settings.read)
    gains = find_gains(parts, settings)
    fits, _ = fit_spectra(parts, gains, calibrate(parts, gains, settings), settings)
    truth = json.loads((folder / "dfms_rough" / "truth.json").read_text())
    return flag_spectra(fits, locate(fits, settings), settings), settings, truth


@pytest.mark.parametrize(("ours", "theirs"), [("37Cl/35Cl",) * 2, ("35Cl+/H35Cl+", "35Cl/H35Cl")])
def test_the_ratios_are_within_two_random_errors_of_under_8_per_cent(rough, ours, theirs):
    rates, settings, truth = rough
    ratio = aggregate(rates, settings).sel(ratio=ours, subset="all", row="A+B", estimator="counts")
    assert abs(ratio.value - truth[theirs]) < 2 * ratio.value_random_error
    assert ratio.value_random_error < 0.08 * truth[theirs]


def test_nothing_is_flagged_wholesale_and_no_check_fails(rough):
    rates, settings, _ = rough
    assert "leda_break" not in rates.attrs
    assert (rates.qc != 0).mean() < 0.03
    assert [check for check in check_results(rates, settings) if check.status == "fail"] == []
