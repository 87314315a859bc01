from enum import IntFlag

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ionmill.common.checks import Check
from ionmill.common.plotting import TWO_COLUMNS, NothingToDrawError, new_figure, save_figure
from ionmill.common.summary import Headline, Series, Summary
from ionmill.common.tables import rejected_table, write_csv
from ionmill.flags import flag_variable
from ionmill.products import write_product
from ionmill.workflow.report.content import read_section
from ionmill.workflow.report.page import write_report

MARKUP = '<b id="typed">{{ 1 + 1 }}</b> & é'


def draw():
    figure = new_figure(TWO_COLUMNS)
    figure.subplots().plot([1, 3, 2])
    return figure


def draw_nothing():
    raise NothingToDrawError("no geometry; set dfms.geometry (δ³⁷Cl)")


class Flag(IntFlag):
    DUST = 1
    SATURATED = 2


def write_series(path):
    """A record a minute, in two rows. Record 5000 is a spike; record 7000 a flagged one."""
    time = np.datetime64("2015-08-13T00:00:07", "ns") + np.arange(20_000) * np.timedelta64(60, "s")
    values = np.stack([np.sin(np.arange(20_000) / 500), np.full(20_000, 2.0)], axis=1)
    values[[5000, 7000], 0] = 12.5, 99
    rate = xr.DataArray(values, {"time": time, "row": ["A", f"</script>{MARKUP}"]})
    rate.attrs = {"long_name": "rate", "units": "s-1"}
    qc = flag_variable(Flag, rate, {Flag.SATURATED: rate == 99})
    write_product(xr.Dataset({"rate": rate, "qc": qc}), path, "Rates")


def write_products(folder, *, synthetic):
    write_series(folder / "rates.nc")
    failed = Check("rows agree", "fail", MARKUP, "3σ", "see figure 1", touches=("37Cl+",))
    Summary(
        title=f"Results of {folder.name}",
        reference="A paper",
        headlines=[
            Headline(name="³⁷Cl/³⁵Cl", value="0.331 ± 0.020", published="0.336 ± 0.017"),
            Headline(name="Doubted", value="7", planted="5" * synthetic, rests_on=["37Cl+"]),
            Headline(name=MARKUP, value="1", remark="a remark " * 20),
        ],
        checks=[Check("scatter", "pass", "1.0", "2", "unneeded"), *[failed] * synthetic],
        key_figure="figure1" if synthetic else "figure2",
        series=[Series(title=MARKUP, product="rates.nc", y={"row": "rate"})] * synthetic,
        record_name="spectra",
        records=20_000,
        records_kept=15_000,
        flag_counts={"off_pointing": 4999, "dust": 1, "saturated": 0},
        tables={"tables/table 1#.csv": "A wide table"},
        synthetic=synthetic,
        notes={"warnings": [MARKUP], "inputs": [f"/{'long' * 40}/{n}" for n in range(45)]},
    ).write(folder / "summary.json")
    table = pd.DataFrame({f"column_{n}": [0.123456789, 401234567.25, 0.25] for n in range(15)})
    write_csv(table, folder / "tables" / "table 1#.csv", synthetic=synthetic)
    rejected = [(f"={'long' * 30}{n:04}.tab", MARKUP) for n in range(1500 * synthetic)]
    write_csv(rejected_table(rejected), folder / "rejected.csv")
    for name, function in (("figure1", draw), ("figure2", draw_nothing)):
        paths = [folder / "figures" / f"{name}.{suffix}" for suffix in ("pdf", "png")]
        save_figure(function, paths, synthetic=synthetic)


@pytest.fixture(scope="session")
def make_report(tmp_path_factory):
    """Reports on made-up products: synthetic ones for DFMS, and ones not so marked for SAM."""
    output = tmp_path_factory.mktemp("résultats 1")
    write_products(output / "dfms", synthetic=True)
    write_products(output / "sam", synthetic=False)

    def make(*instruments):
        captions = {"figure1": f"A line. {MARKUP}", "figure2": "Distance."}
        products = ["dfms/summary.json", "sam/summary.json"]
        sections = [read_section(output, name, captions, products) for name in instruments]
        write_report(sections, {"dfms": {"archive": MARKUP}}, output / "report.html")
        return output / "report.html"

    return make
