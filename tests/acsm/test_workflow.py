import json
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from PIL import Image
from support import CHECKOUT, assert_cf_compliant, run_workflow, sample

from ionmill.acsm.check.diagnose import diagnose
from ionmill.acsm.present import figures, overview_figures
from ionmill.acsm.present.summary import summarise
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.plotting import NOT_DRAWN_KEY, save_figure
from ionmill.products import open_product
from ionmill.simulate import acsm as simulator
from ionmill.workflow.freshness.digest import used_files
from tests.acsm import exports


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    config = yaml.safe_load((CHECKOUT / "config" / "demo.yaml").read_text())
    config = {key: config[key] for key in ("simulate", "acsm")}
    run_workflow(config, folder)
    return folder, config


def test_the_demo_recovers_what_was_simulated(demo):
    folder, config = demo
    species = open_product(folder / "results/acsm/species.nc")
    truth = simulator.campaign(config["simulate"]["seed"]).truth
    valid = species["qc"].values == 0
    assert not valid[truth["Org"].isna()].any()
    for name in ("Org", "NO3", "SO4", "NH4", "Chl"):
        ratio = species[name].values[valid].sum() / truth[name][valid].sum()
        # The simulated counter is off by 4 % in each of three calibrations.
        assert ratio == pytest.approx(1, abs=0.05), name
    assert float(species["rie_Chl_revised"][0]) == pytest.approx(simulator.RIE_CHL_REVISED, 0.03)
    sigmas = (species["Chl_default"] / species["Chl_default_random_error"]).values[valid][-1000:]
    assert np.median(sigmas) < -5
    assert sigmas.max() < 3
    switching = pd.read_csv(folder / "results/acsm/switching.csv")
    expected = [simulator.AGED_TAU_S, simulator.HCL_TAU_S]
    assert switching["rise_time"][:2].tolist() == pytest.approx(expected, rel=0.06)


def test_the_demo_makes_every_product_and_labels_it(demo):
    results = demo[0] / "results/acsm"
    products, drawn = list(results.rglob("*.nc")), list(results.glob("figures/*.png"))
    assert (len(products), len(drawn)) == (8, 11)
    assert_cf_compliant(*products)
    assert all(open_product(path).attrs["synthetic"] == "yes" for path in products)
    for path in drawn:
        with Image.open(path) as image:
            assert NOT_DRAWN_KEY not in image.info
    table = pd.read_csv(results / "tables/table1.csv").set_index("m/z")
    assert table.loc[35, "frag_chloride (revised)"] == "frag_HCl[35],0*frag_Cl[35]"
    summary = json.loads((results / "summary.json").read_text())
    assert summary["synthetic"]
    assert {check["status"] for check in summary["checks"]} == {"pass", "not_run"}
    verdict = summary["headlines"][0]
    assert verdict["value"].startswith(verdict["planted"])
    assert len(pd.read_csv(results / "pmf/errors.csv")) == summary["records_kept"]
    assert all(summary["flag_counts"][name] for name in ("airbeam", "vaporizer", "calibration_run"))


def test_a_setting_reruns_only_the_rules_that_use_it(demo):
    folder, config = demo

    def pending(changes):
        done = run_workflow(config | {"acsm": config["acsm"] | changes}, folder, "-n")
        return set(re.findall(r"rule acsm_(\w+):", done.stdout + done.stderr))

    assert pending({}) == set()
    assert pending({"rie_chl_revised": 0.4}) == {"quantify", "draw"}


def test_the_fragmentation_table_is_watched_by_the_rules_that_use_it():
    table = CHECKOUT / "resources/acsm/fragmentation.yaml"
    scripts = (CHECKOUT / "workflow/scripts").glob("acsm_*.py")
    assert {s.stem for s in scripts if table in used_files(s)} == {
        "acsm_quantify",
        "acsm_apportion",
    }


def test_the_independent_campaign(tmp_path):
    run_workflow(sample("synthetic/acsm/config.yaml"), tmp_path, "acsm/species.csv")
    ours = pd.read_csv(tmp_path / "results/acsm/species.csv")
    truth = pd.read_csv(sample("synthetic/acsm/truth.csv"))
    assert ours.columns[:8].tolist() == [
        "time",
        "Org",
        "NO3",
        "SO4",
        "NH4",
        "Chl",
        "Chl_default",
        "qc",
    ]
    assert ours["time"].tolist() == (truth["time"] + "Z").tolist()
    for name in ("Chl", "Chl_default"):
        np.testing.assert_allclose(ours[name], truth[name], rtol=1e-3)
    assert set(ours["chloride"]) == {"revised"}


def exported(folder, organics):
    """A run for each value of the organics."""
    times = pd.date_range("2022-07-14 08:10", periods=len(organics), freq="30min")
    salts = {"NO3": 1.5, "SO4": 2.5, "NH4": 1.3, "Chl": 0.1}
    return exports.table(folder / "species.csv", {"acsm_utc_time": times, "Org": organics} | salts)


def test_flags_that_would_raise_the_means_bring_a_warning(tmp_path, process):
    path = exported(tmp_path, [0.9, -1.5, 2.1, 0.2, -1.8, 1.4, 0.6, -1.3, 1.1, 2.4])

    def warnings(**given):
        species = process(path, **given)
        diagnosis = diagnose(species, AcsmSettings(data="."))
        return summarise(species, diagnosis, None, None, 0).notes["warnings"]

    assert "3 run(s) are flagged only for negative values" in warnings()[0]
    assert warnings(limits={"detection": {"Org": 1}}) == []


def test_real_exports(tmp_path):
    targets = ("acsm/summary.json", "acsm/figures/valve_trace.png")
    run_workflow({"acsm": {"data": str(sample("real/acsm"))}}, tmp_path, *targets)
    results = tmp_path / "results/acsm"
    assert "cannot be corrected" in (results / "summary.json").read_text()
    with Image.open(results / "figures/valve_trace.png") as image:
        assert "acsm.valve_switching" in image.info[NOT_DRAWN_KEY]
    species = pd.read_csv(results / "species.csv")
    assert len(species) == 45 + 168 + 16 + 3
    assert (species["Chl"][:45] < 0).sum() == 24
    assert set(species["chloride"]) == {"exported"}
    rejected = pd.read_csv(results / "rejected.csv")
    assert rejected["reason"].str.contains("acsm.timezone").tolist() == [True, True, False]
    assert rejected["file"][2].endswith(".xz")
    assert len(pd.read_csv(results / "files.csv")) > 5
    assert_cf_compliant(*results.glob("*.nc"))


@pytest.mark.parametrize("organics", [[6.5], [6.5, -1.5, 8.0, 7.2], [-9.0, -8.0, -7.0]])
def test_figures_of_one_run_of_few_and_of_flagged_ones(tmp_path, process, organics):
    species = process(exported(tmp_path, organics))
    assert (species["qc"] != 0).values.tolist() == [value < 0 for value in organics]
    diagnosis = diagnose(species, AcsmSettings(data="."))
    path = tmp_path / "figure.png"
    save_figure(lambda: figures.chloride_diagnosis(species, diagnosis), [path], synthetic=False)
    for draw in (overview_figures.composition, overview_figures.daily_cycles):
        save_figure(partial(draw, species), [path], synthetic=False)
    save_figure(lambda: overview_figures.organics(species, xr.Dataset()), [path], synthetic=False)
    save_figure(lambda: figures.time_series(species), [path], synthetic=False)
    with Image.open(path) as image:
        assert NOT_DRAWN_KEY not in image.info
