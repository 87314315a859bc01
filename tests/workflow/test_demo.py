"""The demo, run by Snakemake alone from a copy of the checkout, and what edits to it rerun."""

import re
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest
import xarray as xr
import yaml
from PIL import Image
from support import CHECKOUT, assert_cf_compliant, released, snakemake

import ionmill
from ionmill.acsm.present.sources import FIGURES as SOURCE_FIGURES
from ionmill.common.plotting import NOT_DRAWN_KEY
from ionmill.common.resources import captions
from ionmill.config import INSTRUMENTS, load_config
from ionmill.products import open_product

AFTER_FLAGS = {"dfms_aggregate", "dfms_draw", "report"}


def planned(checkout):
    said = snakemake("-n", "--rerun-triggers", "mtime", cwd=checkout).stdout
    return set(re.findall(r"^(?:local)?rule (\w+):", said, re.MULTILINE)) - {"all", "prepare"}


@contextmanager
def edited(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    try:
        yield
    finally:
        path.write_text(text)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    copy = tmp_path_factory.mktemp("checkout")
    for name in ("src", "workflow", "resources", "config", "profiles"):
        shutil.copytree(CHECKOUT / name, copy / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(CHECKOUT / name, copy)
    (copy / "said.txt").write_text(snakemake("--cores", 2, cwd=copy).stderr)
    return copy


def test_every_figure_is_drawn(checkout):
    # The demo has neither `acsm.sources` nor `acsm.external`, which the tutorials use.
    not_asked_for = {"acsm": {*SOURCE_FIGURES, "closure"}}
    for instrument in INSTRUMENTS:
        figures = list((checkout / "results" / instrument / "figures").glob("*.png"))
        expected = captions(instrument).keys() - not_asked_for.get(instrument, set())
        assert {figure.stem for figure in figures} == expected
        for figure in figures:
            with Image.open(figure) as image:
                assert NOT_DRAWN_KEY not in image.info, figure
            assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_every_product_of_the_releases_is_still_made(checkout):
    names = [name for products in released("products") for name in products]
    assert [name for name in names if not (checkout / "results" / name).is_file()] == []


def test_every_product_is_cf_and_says_that_it_is_synthetic(checkout):
    products = [
        path for name in INSTRUMENTS for path in (checkout / "results" / name).rglob("*.nc")
    ]
    assert_cf_compliant(*products)
    assert {open_product(path).synthetic for path in products} == {"yes"}
    assert "SYNTHETIC" in (checkout / "results" / "report.html").read_text().upper()


def test_the_simulated_chlorine_comes_back(checkout):
    results = checkout / "results"
    truth = yaml.safe_load((results / "simulated" / "dfms" / "truth.yaml").read_text())
    table = pd.read_csv(results / "dfms" / "ratios.csv").query(
        "subset == 'all' and row == 'A+B' and estimator == 'counts'"
    )
    for ratio, key in {"37Cl/35Cl": "chlorine_ratio", "35Cl+/H35Cl+": "cl_to_hcl"}.items():
        ours = table.set_index("ratio").loc[ratio]
        assert abs(ours["value"] - truth[key]) < 3 * ours["value_random_error"] < 0.04 * truth[key]
    assert pd.read_csv(results / "dfms" / "rejected.csv")["reason"].str.contains(
        "truncated"
    ).tolist() == [True]


def test_the_demo_has_few_jobs(checkout):
    (total,) = re.findall(r"(\d+) steps \(100%\)", (checkout / "said.txt").read_text())
    assert int(total) <= 30


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_process_open_run_and_the_workflow_give_the_same(checkout, name, monkeypatch):
    monkeypatch.chdir(checkout / "results")
    settings = getattr(load_config(checkout / "config" / "config.yaml"), name)
    ours, stored = getattr(ionmill, name).process(settings), getattr(ionmill.open_run("."), name)
    assert type(ours) is type(stored)
    assert ours.products.keys() == stored.products.keys()
    for product in ours.products:
        # An array from a file is laid out otherwise in memory, and is summed in another order.
        pair = getattr(ours, product), getattr(stored, product)
        xr.testing.assert_allclose(*pair, rtol=1e-8, atol=0)
    written = pd.read_csv(f"{name}/checks.csv", keep_default_na=False).drop(columns="origin")
    assert ours.checks.values.tolist() == stored.checks.values.tolist() == written.values.tolist()
    assert ours.warnings == stored.warnings
    for table, rows in ours.tables.items():
        numbers = rows.select_dtypes("number").astype(float).reset_index(drop=True)
        theirs = stored.tables[table][numbers.columns].astype(float)
        pd.testing.assert_frame_equal(numbers, theirs, rtol=1e-6, check_column_type=False)
    first = next(iter(captions(name)))
    for results in (ours, stored):
        texts = [text.get_text() for text in getattr(results.plot, first)().texts]
        assert "SYNTHETIC DATA, NOT A MEASUREMENT" in texts


def test_a_second_run_does_nothing(checkout):
    assert "Nothing to be done" in snakemake("--cores", 2, cwd=checkout).stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "rules"),
    [
        (
            "config/config.yaml",
            "dfms:\n",
            "dfms:\n  fit: {width_prior: 0.02}\n",
            {"dfms_calibrate", "dfms_fit", "dfms_flag", *AFTER_FLAGS},
        ),
        (
            "config/config.yaml",
            "dfms:\n",
            "dfms:\n  flags: {dust_factor: 9}\n",
            {"dfms_flag", *AFTER_FLAGS},
        ),
        ("config/config.yaml", "HDO+/H2O+", "HDO+/H2O+, O2+/H2O+", AFTER_FLAGS),
        ("config/config.yaml", "dfms:\n", "dfms:  # a remark\n", set()),
        ("src/ionmill/dfms/flag/leda.py", "\n", "\n\n", {"dfms_flag", *AFTER_FLAGS}),
        ("src/ionmill/dfms/present/calibration_figure.py", "\n", "\n\n", {"dfms_draw", "report"}),
        ("src/ionmill/cli/init.py", "\n", "\n\n", set()),
        ("resources/dfms/response.yaml", "33.0", "34.0", AFTER_FLAGS),
    ],
    ids=[
        "fit setting",
        "flag",
        "ratio",
        "comment",
        "module",
        "figure",
        "unused module",
        "resource",
    ],
)
def test_an_edit_reruns_exactly_the_rules_that_use_it(checkout, file, old, new, rules):
    with edited(checkout / file, old, new):
        assert planned(checkout) == rules
