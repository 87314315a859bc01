"""Co-added spectra, single spectra and upper limits, from Python."""

import numpy as np
import pytest
from scipy import stats

import ionmill
from ionmill.dfms.aggregate.limits import upper_limit
from ionmill.dfms.check import assignment
from ionmill.dfms.read.tally import Tally
from ionmill.dfms.run.results import DfmsResults, process_parts
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import IonmillError
from ionmill.simulate.dfms import as_spectra, write_tables
from ionmill.simulate.dfms_mission import MASSES, Mission, simulate_days
from ionmill.store import FolderStore

SECONDS, TRACE = 19.66, "H2[35Cl]+"
MISSION = Mission(
    days=6,
    span_days=640,
    scans_per_day=12,
    masses=(*MASSES[:-1], 44, 76),
    faults=False,
    chlorine_drift=0.5,
    trace_ions=((TRACE, 4.0),),
)


@pytest.fixture(scope="module")
def days():
    return simulate_days(MISSION, 2)


@pytest.fixture(scope="module")
def results(days, tmp_path_factory):
    folder = tmp_path_factory.mktemp("coadd")
    write_tables(folder, MISSION, [day.geometry for day in days])
    tables = {name: folder / f"{name}.csv" for name in ("geometry", "gain_steps", "pixel_gain")}
    settings = DfmsSettings(archive=folder, periods={2014: ["2014-01-01", "2015-01-01"]}, **tables)
    return process_parts([as_spectra(days)], Tally(), settings)


def arrived(days, ion):
    return np.mean([day.arrived[ion] for day in days]) / SECONDS


def test_a_period_has_the_ions_that_arrived_in_it(results, days):
    found = results.coadd(35, 2014)
    assert found.data.spectra.values.tolist() == [24, 24]
    ion = found.ions.set_index("ion").loc["35Cl+"]
    assert ion["mean_rate"] == pytest.approx(arrived(days[:2], "35Cl+"), abs=2 * ion["error"])
    assert float((found.data.residual / found.data.error).std()) == pytest.approx(1, abs=0.15)
    curve = found.data.ion_fit.sel(ion="35Cl+")
    centre = (curve * curve.mz).sum("offset") / curve.sum("offset")
    np.testing.assert_allclose(centre, 34.9683, atol=5e-4)
    assert found.ions.equals(results.coadd(35, (None, "1 Jan 2015")).ions)
    assert "SYNTHETIC" in repr(found) and len(found.plot().axes) == 4


def test_a_drift_marks_the_spectra_of_its_ions(results):
    assert "37Cl+/35Cl+ is not constant" in repr(results)
    # The magnet's temperature also changes over the six days, so that check sees the drift too.
    assert results.coadd(37).failed_checks == ["temperature", "constant isotope ratios"]
    assert results.coadd(76).failed_checks == []


def test_a_mass_and_an_ion_that_the_run_lacks_are_fitted(results, days):
    ions = results.coadd(44, ions="N2O+").ions.set_index("ion")
    assert ions["mean_rate"]["CO2+"] == pytest.approx(arrived(days[:5], "CO2+"), rel=0.01)
    assert not ions["detected"]["N2O+"]
    assert 0 < ions["upper_limit"]["N2O+"] < 0.005 * ions["mean_rate"]["CO2+"]
    assert "N2O+" not in results.ions.ion

    trace = results.coadd(37, ions=[TRACE]).ions.set_index("ion")
    trace = trace[np.isclose(trace["mz"], 36.984, atol=1e-3)].iloc[0]
    assert trace["detected"]
    assert trace["mean_rate"] == pytest.approx(4 / SECONDS, abs=3 * trace["error"])


def test_a_new_fit_is_checked_for_swapped_peaks(results, monkeypatch):
    assert results.coadd(44, ions="N2O+").failed_checks == []
    # With this limit, every ion fails.
    monkeypatch.setattr(assignment, "_LARGEST_SHARE", -1.0)
    assert results.coadd(44, ions="CS+").failed_checks == ["peaks keep their ions"]


def test_flagged_spectra_are_shown_when_asked_for(results, days):
    late = ("2016-02-01", None)
    with pytest.raises(IonmillError, match=r"all 12 spectra are flagged \(outside_window"):
        results.coadd(36, late)
    assert results.coadd(36, late, ignore_flags="outside_window").data.spectra.min() == 12

    one = results.spectrum(36, "2017-01-01")
    assert "flagged: outside_window" in one.title
    ion = one.ions.set_index("ion").loc["H35Cl+"]
    truth = days[-1].arrived["H35Cl+"][-1].mean() / SECONDS
    assert ion["mean_rate"] == pytest.approx(truth, abs=3 * ion["error"])
    assert one.data.file.startswith("2016-05-09") and one.plot().axes


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"mass": 99}, "no spectrum at m/z 99, only at 34"),
        ({"mass": 35, "ions": ["N2O+"]}, "is at m/z 44"),
        ({"mass": 35, "period": "late"}, r"dfms.periods \(2014\)"),
        ({"mass": 35, "period": ("2020-01-01", None)}, "run from 2014-08-08"),
        ({"mass": 35, "mode": 212}, "in mode 222"),
        ({"mass": 35, "ignore_flags": ["dust"]}, "no flag 'dust'"),
        ({"mass": "many"}, "mass"),
    ],
)
def test_a_wrong_choice_says_what_there_is(results, arguments, reason):
    with pytest.raises(IonmillError, match=reason):
        results.coadd(**arguments)


def test_a_stored_run_gives_the_same(results, days, tmp_path):
    store = FolderStore(tmp_path / "dfms", [])
    for name, product in results.products.items():
        store.add(name, product, name, [product])
    with pytest.raises(IonmillError, match="lacks the folder spectra"):
        DfmsResults._open(store.folder).coadd(35)
    store.add("spectra/000/period/part-0000", as_spectra(days), "spectra")
    stored = ionmill.open_run(tmp_path).dfms.coadd(35, 2014)
    np.testing.assert_allclose(stored.data.signal, results.coadd(35, 2014).data.signal, atol=1e-5)


@pytest.mark.parametrize("mean", [-8.0, -2.0, 0.0, 3.0, 50.0])
def test_the_upper_limit_is_that_of_a_truncated_normal_distribution(mean):
    expected = stats.truncnorm.ppf(0.95, -mean / 2, np.inf, loc=mean, scale=2)
    assert upper_limit(mean, 2.0) == pytest.approx(expected)
