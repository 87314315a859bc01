from urllib.parse import unquote

import numpy as np
import pytest
from lxml import html


@pytest.fixture(scope="module")
def page(make_report):
    return html.fromstring(make_report("dfms", "sam").read_bytes())


def texts(page, path):
    return [" ".join(element.text_content().split()) for element in page.xpath(path)]


def test_the_banner_comes_first_and_names_what_is_synthetic(page, make_report):
    (first,) = texts(page, "//body/*[1]")
    assert first.startswith("SYNTHETIC DATA, NOT A MEASUREMENT. The DFMS results")
    assert "synthetic" not in make_report("sam").read_text(encoding="utf-8").lower()


def test_results_stand_beside_the_published_values(page):
    row = texts(page, "//*[@id='dfms']//*[@class='headlines']/tbody/tr[1]/*")
    assert row == ["³⁷Cl/³⁵Cl", "0.331 ± 0.020", "", "0.336 ± 0.017", ""]


def test_the_answer_marks_what_a_failed_check_touches_and_shows_the_planted_truth(page):
    first, second = (texts(page, f"//*[@id='dfms-answer']//tbody/tr[{n}]/*") for n in (1, 2))
    assert first == ["³⁷Cl/³⁵Cl", "0.331 ± 0.020", "", "0.336 ± 0.017"]
    assert second == ["Doubted", "7 fails rows agree", "5", ""]
    assert texts(page, "//*[@id='dfms']//*[@class='value']")[1] == "7 fails rows agree"
    assert texts(page, "//*[@id='sam-answer']//tbody/tr[2]/*") == ["Doubted", "7", ""]


def test_the_verdict_follows_the_worst_check(page):
    assert texts(page, "//*[contains(@class, 'verdict')]//strong") == [
        "Do not use the marked results. Checks: 1 fail, 1 pass.",
        "No check speaks against this. Checks: 1 pass.",
    ]
    advice = texts(page, "//*[@id='dfms']//*[@class='checks']/tbody/tr/td[last()]")
    assert advice == ["see figure 1", ""]


def test_detail_is_folded_but_for_failed_checks(page):
    assert texts(page, "//details[@open]/summary") == ["Checks"]
    assert not page.xpath("//section//table[not(ancestor::details)]")


def test_the_answer_has_a_figure_even_if_the_key_one_is_not_drawn(page):
    assert page.xpath("//article/figure/a/@href") == ["#dfms-figure1", "#sam-figure1"]


def test_each_flag_is_counted(page):
    rows = texts(page, "//*[@id='dfms']//*[@class='flags']/tbody/tr")
    assert rows == ["off_pointing 4,999 25.0 %", "dust 1 < 0.1 %"]
    assert texts(page, "//*[@id='dfms']//*[@class='aside unraised']") == [
        "Never raised: saturated."
    ]


def test_long_lists_are_cut_and_point_to_the_rest(page):
    files = texts(page, "//*[@class='rejected']/tbody/tr/td[1]")
    assert len(files) == 40
    assert files[0].startswith("=long")
    assert "The first 40 of 1,500 rows. All are in dfms/rejected.csv." in texts(page, "//p")
    assert "and 5 more, in dfms/summary.json" in texts(page, "//li")


def test_tables_are_rounded_for_reading(page):
    cells = texts(page, "//*[@id='dfms']//*[@class='data']/tbody/tr/td[last()]")
    assert cells == ["0.12346", "401234567", "0.25"]


def test_a_figure_that_was_not_drawn_gives_its_reason(page):
    assert page.xpath("//figure/@id") == ["dfms-figure1", "sam-figure1"]
    assert texts(page, "//*[@id='dfms-figure2']") == [
        "Figure 2 is not drawn: no geometry; set dfms.geometry (δ³⁷Cl) Distance."
    ]


def test_users_text_stays_text(page):
    assert not page.xpath("//*[@id='typed']")
    for place in ("//th", "//li", "//td", "//figcaption", "//pre"):
        assert any('<b id="typed">{{ 1 + 1 }}</b> & é' in text for text in texts(page, place))


def test_versions_are_listed(page):
    assert f"numpy{np.__version__}" in texts(page, "//*[@id='provenance']//tr")


def test_every_link_leads_to_a_product_and_nothing_is_loaded(page, make_report):
    output = make_report("sam").parent
    links = page.xpath("//a/@href")
    assert "dfms/figures/figure1.pdf" in links
    for link in links:
        path, _, anchor = link.partition("#")
        assert page.xpath(f"//*[@id='{anchor}']") if anchor else (output / unquote(path)).is_file()
    assert all(source.startswith("data:") for source in page.xpath("//@src | //link/@href"))


def test_two_reports_are_identical_and_small(make_report):
    first = make_report("dfms", "sam").read_bytes()
    assert make_report("dfms", "sam").read_bytes() == first
    assert len(make_report("sam").read_bytes()) < 150_000
