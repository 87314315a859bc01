import re

import pandas as pd
import pytest
import yaml
from support import CHECKOUT, assert_cf_compliant, ionmill, run_workflow, sample

from ionmill.common.plotting import NothingToDrawError
from ionmill.common.summary import Summary
from ionmill.config import DEMO_CONFIG
from ionmill.products import open_product
from ionmill.sam.constants import load_constants
from ionmill.sam.inspect import discover, inspect_file
from ionmill.sam.present.figure_pressure import m22_correction, spectra
from ionmill.sam.settings import SamSettings
from ionmill.simulate.sam import MARS, PLANTED
from ionmill.workflow.report.series import read_plot


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's SAM part, with the constants that it derives: its configuration and folder."""
    whole = yaml.safe_load(DEMO_CONFIG.read_text())
    config = {"simulate": whole["simulate"], "sam": whole["sam"] | {"constants": "derived"}}
    folder = tmp_path_factory.mktemp("démo sam")
    run_workflow(config, folder, "sam/summary.json", "sam/figures/intervals.png")
    return config, folder


def test_the_demo_recovers_what_it_planted_and_says_that_it_is_synthetic(demo):
    out = demo[1] / "results" / "sam"
    table = pd.read_csv(out / "mixing_ratios.csv")
    ours = table[(table.source == "reprocessed") & (table.sol < 100)]
    assert len(ours) == 3 * 2 * 5 and set(table.origin) == {"synthetic"}
    assert (abs(ours.vmr - ours.gas.map(PLANTED)) < 3.5 * ours.error).all()
    argon = ours[ours.gas == "Ar"]
    assert (abs(argon.vmr - MARS["Ar"]) > 5 * argon.error).all()
    assert [reason.split(":")[0] for reason in pd.read_csv(out / "rejected.csv").reason] == [
        "no background",
        "not an atmospheric experiment",
    ]
    summary = Summary.read(out / "summary.json")
    assert summary.synthetic and all(headline.planted for headline in summary.headlines)
    assert summary.headlines[6].value == summary.headlines[6].planted == "first"
    assert re.fullmatch(r"1\.10* × 10⁻³", summary.headlines[4].planted)
    series, thermograms = summary.series
    (line,) = [one for one in read_plot(out.parent, "sam", thermograms).lines if "44" in one.name]
    assert line.name == "m/z 44" and line.x[line.y.argmax()] == pytest.approx(720, abs=10)
    scans = open_product(out / series.product)
    seconds = (scans[series.x] - scans.sol).values * 88_775.244
    assert seconds == pytest.approx(scans.start.values, abs=0.01)
    assert pd.read_csv(out / "checks.csv").status.tolist() == ["pass"] * 19
    assert set(pd.read_csv(out / "closure.csv").experiment) == {90003, 90006}
    results = open_product(out / "mixing_ratios.nc")
    assert results.dead_time.values.tolist() == ["level 1B", "level 1B", "fitted", "level 1B"]
    assert results.in_mean.values.tolist() == [1, 1, 0, 0]
    assert results.constants.values == pytest.approx(load_constants(out / "constants.yaml").values)
    assert_cf_compliant(*out.glob("*.nc"))


def test_the_tables_hold_the_published_values_beside_ours(demo):
    tables = demo[1] / "results" / "sam" / "tables"
    constants = pd.concat(pd.read_csv(tables / f"table{n}.csv") for n in (1, 2))
    free = constants[constants.constant != "b"]
    assert len(free) == 16 and (abs(free.derived - free.published) < 3.5 * free.derived_error).all()
    table3 = pd.read_csv(tables / "table3.csv", index_col="quantity")
    assert table3.franz2015.tolist() == [0.957, 0.0207, 0.0203, 0.00173, 0.000749, 0.51]
    assert table3.fractional.iloc[:5].sum() == pytest.approx(1)
    text = (tables / "table3.tex").read_text()
    assert "Synthetic data" in text and r"0.0193 $\pm$ 0.0003 & 0.0207 $\pm$ 0.0002" in text


def test_a_setting_reruns_only_the_rules_that_use_it(demo):
    config, folder = demo

    def planned(**changes):
        (folder / "other.yaml").write_text(
            yaml.safe_dump(config | {"sam": config["sam"] | changes})
        )
        options = ("--out", folder / "results", "--", "sam/summary.json", "-n")
        done = ionmill("run", folder / "other.yaml", *options)
        return set(re.findall(r"rule (sam_\w+):", done.stdout + done.stderr))

    assert planned() == set()
    assert planned(intervals={25012: {"background": [0, 20]}}) == {"sam_retrieve"}


def test_figures_1_and_2_come_from_the_series_or_from_the_experiments(demo):
    out = demo[1] / "results" / "sam"
    for name, regions in (("calibration.nc", 6), ("scans.nc", 5)):
        product = open_product(out / name)
        growth = [axes.get_title("left") for axes in spectra(product).axes[1:]]
        m22, m45 = (float(re.search(r"× ([\d.]+)", title)[1]) for title in growth)
        assert m22 > m45 > 1.1
        points = m22_correction(product).axes[1].containers[0].lines[0].get_ydata()
        assert len(points) == regions and ((points > 0.9) & (points < 0.97)).all()
    with pytest.raises(NothingToDrawError):
        spectra(product.isel(scan=product.experiment.values == 25012))


def test_an_archive_with_nothing_usable_ends_with_the_reasons(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "sm25012f0045rdr1b_adir_qms_massdtc_2.tab").write_text("<html>503</html>")
    done = run_workflow({"sam": {"archive": "in"}}, tmp_path, "sam/summary.json", check=False)
    assert done.returncode and "massdtc_2.tab: is a web page" in done.stderr


def test_inspect_tells_what_a_file_holds(demo):
    data = demo[1] / "results" / "simulated" / "sam" / "archive" / "data"
    inspection = inspect_file(next(data.glob("eid25027/level1b/*.xml")))
    assert inspection.synthetic and all(check.holds for check in inspection.checks)
    assert inspection.facts["scans"] == "24 unit, 24 fractional, 3 partial"
    assert inspection.facts["saturated m/z"] == "44" and len(inspection.draw().axes) == 3
    level2 = inspect_file(next(data.glob("eid90011/level2/*.csv")))
    assert level2.checks[-1].holds is False and "implausible_value" in level2.checks[-1].found
    assert level2.draw().axes and inspect_file(CHECKOUT / "LICENSE") is None


def test_the_flight_excerpt_bears_out_the_assumed_timing_and_tuning():
    path = sample("real/sam/level1a_excerpt/eid25032_fractional_scan_mz11.5-46.4.csv")
    holds = [check.holds for check in inspect_file(path).checks]
    assert holds == [False, True, True, None, True, True, False]


def test_discover_finds_the_archive(demo, tmp_path):
    simulated = demo[1] / "results" / "simulated"
    assert discover(simulated) == {"archive": simulated / "sam" / "archive" / "data"}
    assert discover(tmp_path) == {}


def test_every_line_of_the_example_configuration_is_valid():
    text = (CHECKOUT / "config" / "sam.yaml").read_text()
    given = yaml.safe_load(re.sub(r"(?m)^  # (?=\s*\w+:( |$))", "  ", text))["sam"]
    assert SamSettings.parse(given, "example").model_fields_set == set(SamSettings.model_fields)
