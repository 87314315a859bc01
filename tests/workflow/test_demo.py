"""The demo, run by Snakemake alone from a copy of the checkout, and what edits to it rerun."""

import re
import shutil
import subprocess
from contextlib import contextmanager

import pandas as pd
import pytest
import yaml
from PIL import Image
from support import BIN, CHECKOUT, assert_cf_compliant, released

from ionmill.common.plotting import NOT_DRAWN_KEY
from ionmill.config import INSTRUMENTS
from ionmill.products import open_product
from ionmill.workflow.plan import captions

AFTER_FLAGS = {"dfms_aggregate", "dfms_solve_densities", "dfms_tabulate", "dfms_draw", "report"}
AFTER_FIT = {"dfms_locate", "dfms_flag", *AFTER_FLAGS}


def snakemake(checkout, *options):
    done = subprocess.run(
        [BIN / "snakemake", *options], cwd=checkout, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def planned(checkout):
    return set(re.findall(r"^(?:local)?rule (\w+):", snakemake(checkout, "-n"), re.MULTILINE)) - {
        "all"
    }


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
    for name in ("src", "workflow", "resources", "config"):
        shutil.copytree(CHECKOUT / name, copy / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(CHECKOUT / name, copy)
    snakemake(copy, "--cores", "2")
    return copy


def test_every_figure_is_drawn(checkout):
    for instrument in INSTRUMENTS:
        for name in captions(instrument):
            figure = checkout / "results" / instrument / "figures" / f"{name}.png"
            with Image.open(figure) as image:
                assert NOT_DRAWN_KEY not in image.info, figure
            assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_every_product_of_the_releases_is_still_made(checkout):
    names = [name for (name,) in released("product")]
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


def test_a_second_run_does_nothing(checkout):
    assert "Nothing to be done" in snakemake(checkout, "--cores", "2")


@pytest.mark.parametrize(
    ("file", "old", "new", "rules"),
    [
        (
            "config/config.yaml",
            "dfms:\n",
            "dfms:\n  fit: {width_prior: 0.02}\n",
            {"dfms_calibrate", "dfms_draw_masses", "dfms_fit", "dfms_collect", *AFTER_FIT},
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
