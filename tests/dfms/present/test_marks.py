"""A failed check marks the numbers that rest on what it touches, and no others."""

import numpy as np
import pytest
from dfms.made_rates import expected_counts, rates_of

from ionmill.common.checks import Check, record_checks
from ionmill.dfms.aggregate import aggregate
from ionmill.dfms.aggregate.ions import mean_rates
from ionmill.dfms.flag.quality import Quality
from ionmill.dfms.present.summary import summarise
from ionmill.dfms.present.tables import paper_tables, passed_over, ratio_results
from ionmill.dfms.run.averages import add_averages
from ionmill.dfms.run.figures import drawing_of
from ionmill.dfms.run.results import DfmsResults
from ionmill.dfms.settings import DfmsSettings
from ionmill.flags import flag_variable
from ionmill.store import Store

SETTINGS = DfmsSettings(archive=".")


def failing(*touches):
    random = np.random.default_rng(0)
    rates = rates_of(random.poisson(expected_counts(random, 30)))
    rates["qc"] = flag_variable(Quality, rates.qc, {})
    record_checks(rates, [Check("a check", "fail", touches=touches), Check("another", "warn")])
    return rates, aggregate(rates, SETTINGS)


@pytest.mark.parametrize("touched", ["m/z 37", "37Cl+", "37Cl+/35Cl+"])
def test_a_fault_of_37cl_marks_all_but_cl_to_hcl(touched):
    rates, ratios = failing(touched)
    failed = ratio_results(ratios).groupby("ratio")["failed_checks"].first()
    assert failed.pop("35Cl+/H35Cl+") == ""
    assert failed.tolist() == ["a check"] * 5

    summary = summarise(rates, ratios, mean_rates(rates))
    summary.checks = [Check("a check", "fail", touches=(touched,))]
    clear = [headline.name for headline in summary.headlines if not summary.doubts(headline)]
    assert clear == ["³⁵Cl⁺/H³⁵Cl⁺ (counts)", "³⁵Cl⁺/H³⁵Cl⁺ (wla)"]

    products = {"ratios": ratios, "pairs": None}
    assert drawing_of("figure3", products, SETTINGS).failed_checks == ["a check"]
    assert drawing_of("figure5", products, SETTINGS).failed_checks == []


@pytest.mark.parametrize("touched", ["CS2++/CS2+", "CS2+", "m/z 76", "H37Cl+/H35Cl+", "m/z 36"])
def test_the_headline_is_marked_through_each_step_of_appendix_a(touched):
    store = Store()
    store.add("ion_rates", failing(touched)[0], "made rates")
    add_averages(store, DfmsSettings(archive=".", periods={"one": ["2014-10-20", "2014-10-22"]}))
    results = DfmsResults(store, SETTINGS)
    failed = results.ratios.failed_checks.to_series()
    assert (failed["37Cl/35Cl"], failed["37Cl+/35Cl+"]) == ("a check", "")
    assert "FAILED CHECK: a check" in repr(results).splitlines()[1]
    assert drawing_of("figure8", store, SETTINGS).failed_checks == ["a check"]
    binned = results.binned_ratios.to_dataframe()
    assert binned["failed_checks"].tolist() == failed[binned["ratio"]].tolist()
    assert set(results.ion("CS2+")["failed_checks"]) == {
        "a check" * (touched in ("CS2+", "m/z 76"))
    }


def test_the_papers_tables_say_so_in_print():
    tables = paper_tables(failing("35Cl+/H35Cl+")[1])
    assert "failed a check: a check" in tables["table3"].caption
    starred = tables["table3"].text["Ratio"].str.endswith("*")
    assert starred.tolist() == (tables["table3"].numbers["ratio"] == "35Cl+/H35Cl+").tolist()
    assert tables["table4"].text["Parent"].tolist()[-3:] == ["coma", "coma *", "coma *"]
    assert "*" not in tables["table2"].caption


def test_files_passed_over_are_listed_by_reason():
    rates = rates_of(np.ones((1, 1, 2))).assign_attrs(passed_over='{"of mode 220": 16}')
    assert passed_over(rates).to_numpy().tolist() == [["of mode 220", 16]]
