import shutil
from dataclasses import replace

import pytest

from ionmill.common.plotting import save_figure
from ionmill.dfms.inspect.products import discover, inspect_file
from ionmill.errors import InputError
from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import Mission


def broken(inspection):
    return [
        check.assumption
        for check in inspection.checks
        if check.holds is not None and not check.holds
    ]


def test_a_good_product_confirms_every_assumption(one_product, tmp_path):
    found = inspect_file(one_product)
    assert (found.kind, found.facts["commanded m/z"], found.synthetic) == (
        "DFMS level 2 spectrum",
        "35",
        True,
    )
    assert len(found.checks) == 10
    assert all(check.holds for check in found.checks)
    save_figure(found.draw, [tmp_path / "plot.png"], synthetic=True)
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("old", "new", "assumption"),
    [
        (b"MAG_TEMPERATURE", b"MAX_TEMPERATURE", "temperature_rows"),
        (b'QUALITY_ID = "3"', b'QUALITY_ID = "7"', "level2_quality"),
        (b"T01:00:50.125", b"T01:01:10.125", "usual_duration_s"),
    ],
)
def test_a_broken_assumption_names_its_setting(one_product, old, new, assumption):
    one_product.write_bytes(one_product.read_bytes().replace(old, new))
    (found,) = broken(inspect_file(one_product))
    assert assumption in found


@pytest.mark.parametrize(
    "effects", [Effects(hot_pixel_counts=1e5), Effects(dead_pixel=True, dead_pixel_at=-13)]
)
def test_a_bad_pixel_is_not_taken_for_a_narrow_peak(effects, tmp_path):
    mission = Mission(days=1, scans_per_day=1, masses=(34,), p0_per_degree=0, faults=False)
    simulate(tmp_path, 0, replace(mission, effects=effects))
    assert all(check.holds for check in inspect_file(next(tmp_path.rglob("*.TAB"))).checks)


def test_a_product_without_its_format_files_says_so(one_product, tmp_path):
    shutil.rmtree(tmp_path / "volume" / "LABEL")
    with pytest.raises(InputError, match=r"DFMS_MC_DATA.FMT: is neither beside the product"):
        inspect_file(one_product)


@pytest.mark.parametrize("key", ["geometry", "gain_steps", "pixel_gain"])
def test_tables_are_recognised_by_their_header(twins, tmp_path, key):
    found = inspect_file(shutil.copy(twins / f"{key}.csv", tmp_path / "table.txt"))
    assert found.kind == f"table for dfms.{key}"
    assert found.draw().axes[0].lines


def test_level_3_shows_its_own_p0(twins):
    found = inspect_file(min((twins / "archive").rglob("*_3_M0222.TAB")))
    p0 = [float(text) for text in found.facts["the archive's p0"].split(" and ")]
    assert p0 == pytest.approx([287, 289], abs=15)


def test_sensitivities_are_recognised_and_ask_for_the_survey(one_product, tmp_path):
    table = tmp_path / "lab.csv"
    table.write_text("Parent;Ion;Fraction;Sensitivity\nCO2;CO2+;0,8;1e-4\nCO2;CO+;0,1;\n")
    assert inspect_file(table).facts == {"ions of CO2": "CO2+, CO+"}
    found = discover(tmp_path)
    assert (found["sensitivities"], found["survey"]) == (table, True)


def test_the_archive_is_a_whole_volume_and_no_more(twins, tmp_path):
    volume = "RO-C-ROSINA-2-SYNTHETIC-V2.0"
    period = f"{volume}/DATA/MTP06"
    shutil.copytree(twins / "archive" / period, tmp_path / "data" / "dfms" / period)
    assert discover(tmp_path)["archive"] == tmp_path / "data" / "dfms" / volume
    inside = tmp_path / "data" / "dfms" / period
    assert discover(inside)["archive"] == inside


def test_other_files_are_not_claimed(twins):
    assert inspect_file(twins / "truth.yaml") is None


def test_discover(twins, one_product, tmp_path):
    assert discover(twins) == {"archive": twins / "archive"} | {
        key: twins / f"{key}.csv" for key in ("geometry", "gain_steps", "pixel_gain")
    }
    assert discover(tmp_path / "volume" / "LABEL") == {}
    shutil.make_archive(tmp_path / "packed" / "volume", "zip", tmp_path / "volume")
    assert discover(tmp_path / "packed")["archive"] == tmp_path / "packed" / "volume.zip"
