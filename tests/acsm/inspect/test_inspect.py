import numpy as np
import pytest

from ionmill.acsm.inspect import discover, inspect_file
from ionmill.cli.inspect import inspect
from ionmill.common.plotting import save_figure
from ionmill.errors import InputError
from ionmill.simulate.acsm import simulate
from tests.acsm import exports


def broken(found):
    return [f"{check.assumption}: {check.found}" for check in found.checks if check.holds is False]


def test_the_assumptions_that_a_file_breaks(tmp_path, write_itx):
    assert broken(inspect_file(exports.tof_native(tmp_path))) == []
    for path, words in (
        (exports.tof_native(tmp_path, Flow_ccs=-9999), "flow"),
        (exports.tofware(tmp_path), "timezone"),
        (write_itx({"spectrum": [1, 2]}), "holds no ACSM campaign"),
    ):
        assert [words in text for text in broken(inspect_file(path))] == [True]


def test_other_instruments_files_are_not_ours(tmp_path):
    (path := tmp_path / "scan.csv").write_text("time,m/z,counts\n0.5,44,120\n1.0,45,3\n")
    assert inspect_file(path) is None and discover(tmp_path) == {}


def test_plots(tmp_path, write_itx, quadrupole):
    paths = [write_itx(quadrupole({36: 2})), write_itx({"spectrum": [1, 2]}, "loose/a.itx")]
    for path in (*paths, exports.arm(tmp_path)):
        save_figure(inspect_file(path).draw, [tmp_path / "plot.png"], synthetic=False)
        assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_spectra(write_itx, quadrupole):
    path = write_itx(quadrupole({35: np.random.default_rng(1).normal(-3, 1, 60), 36: 2}, runs=60))
    path.write_text(path.read_text() + "X // SYNTHETIC DATA\n")
    found = inspect_file(path)
    assert found.synthetic
    assert "needs the correction" in found.facts["m/z 35"]
    assert broken(found) == []


def test_it_says_how_the_file_was_interpreted(tmp_path):
    columns = {"End (local)": exports.END + exports.LOCAL, "When (UTC)": exports.END}
    facts = inspect_file(exports.table(tmp_path / "a.csv", columns | exports.SPECIES)).facts
    assert [facts[key] for key in ("time", "zone", "stamp", "units", "ignored")] == [
        *("When (UTC)", "UTC (stated)", "end (assumed)", "ug/m3 (assumed)", "End (local)")
    ]


def test_init_asks_for_what_the_files_leave_open(tmp_path):
    for name in "abc":
        (tmp_path / name).mkdir()
    exports.tof_real_time(tmp_path / "a")
    needed = {"data", "ionization_efficiency", "flow_ccs", "rie", "rie_chl_revised"}
    assert discover(tmp_path / "a").keys() == needed
    exports.actris(tmp_path / "b", IE_NO3=180, OM=4000)
    assert discover(tmp_path / "b").keys() == {"data", "time_stamp", "units"}
    exports.table(tmp_path / "c/a.csv", {"acsm_utc_time": exports.END, "Organik": 1, "NO3": 2})
    assert discover(tmp_path / "c").keys() == {"data", "columns"}


def test_an_unknown_table_is_refused_with_its_columns(tmp_path):
    (path := tmp_path / "a.csv").write_text("Zeit;Organik;Nitrat;Sulfat\n18.05.2023 10:00;1;2;3\n")
    with pytest.raises(InputError, match=r"Zeit, Organik, Nitrat, Sulfat.*acsm\.columns"):
        inspect(path, None)


def test_discover(tmp_path):
    simulate(tmp_path, 1)
    assert discover(tmp_path) == {
        "data": tmp_path / "campaign.itx",
        "rie_chl_revised": None,
        "calibration": {"counter": tmp_path / "counter.csv"},
        "valve_switching": {"data": tmp_path / "switching.csv"},
    }
    assert all(broken(inspect_file(path)) == [] for path in tmp_path.glob("*.csv"))
    (folder := tmp_path / "station" / "2024").mkdir(parents=True)
    exports.tofware(folder)
    assert discover(folder.parent) == {"data": folder, "timezone": None}
    (folder / "log.pdf").touch()
    assert discover(folder.parent)["data"] == folder / "*.txt"
