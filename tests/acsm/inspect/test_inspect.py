import shutil

import pytest
from support import sample

from ionmill.acsm.inspect import discover, inspect_file
from ionmill.cli.inspect import inspect
from ionmill.common.files import find_files
from ionmill.common.plotting import save_figure
from ionmill.errors import InputError
from ionmill.simulate.acsm import simulate


def broken(found):
    return [f"{check.assumption}: {check.found}" for check in found.checks if check.holds is False]


def test_every_real_file_is_recognised():
    for path in find_files(sample("real/acsm")):
        if path.suffix == ".xz":
            continue
        found = inspect_file(path)
        assert found.kind.startswith("ACSM")
        expected = "flow" if "2024_05" in path.name else "timezone" if "JFJ" in path.name else None
        assert [expected in text for text in broken(found)] == ([True] if expected else []), path
    for path in find_files(sample("real/igor")):
        assert "holds no ACSM campaign" in broken(inspect_file(path))[0]


def test_other_instruments_files_are_not_ours():
    for folder in ("real/sam", "real/spice", "real/dfms"):
        assert all(inspect_file(path) is None for path in find_files(sample(folder)))
        assert discover(sample(folder)) == {}


@pytest.mark.parametrize(
    "name", ["synthetic/acsm/campaign.itx", "real/igor/win-double.ibw", "real/acsm/arm/*"]
)
def test_plots(tmp_path, name):
    found = inspect_file(find_files(sample(name))[0])
    save_figure(found.draw, [tmp_path / "plot.png"], synthetic=found.synthetic)
    assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_spectra():
    found = inspect_file(sample("synthetic/acsm/campaign.itx"))
    assert found.synthetic
    assert "needs the correction" in found.facts["m/z 35"]
    assert broken(found) == []


def test_it_says_how_the_file_was_interpreted():
    facts = inspect_file(sample("cases/acsm/time_utc_header/PD_Chemical_Composition.txt")).facts
    assert [facts[key] for key in ("time", "zone", "stamp", "units", "ignored")] == [
        *("Time (UTC)", "UTC (stated)", "end (assumed)", "ug/m3 (assumed)", "Time (Local)")
    ]


def test_every_case_is_recognised_and_found():
    for folder in sample("cases/acsm").iterdir():
        assert all(inspect_file(path).kind.startswith("ACSM") for path in folder.iterdir())
        assert set(find_files(discover(folder)["data"])) == set(folder.iterdir())
    assert discover(sample("cases/acsm/tof_real_time")).keys() == {
        *("data", "ionization_efficiency", "flow_ccs", "rie", "rie_chl_revised")
    }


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
    shutil.copytree(sample("real/acsm/tofware"), folder := tmp_path / "station" / "2024")
    assert discover(folder.parent) == {"data": folder, "timezone": None}
    (folder / "log.pdf").touch()
    assert discover(folder.parent)["data"] == folder / "*.txt"
