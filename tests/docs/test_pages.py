"""The manual's commands and Python run, and print the numbers that it shows."""

import re

import pytest

from docs.tools import pages, reference


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the tutorials have been followed."""
    folder = tmp_path_factory.mktemp("manual")
    for page in pages.TUTORIALS:
        pages.follow(page, folder)
    return folder


def test_every_page_shows_what_happens(folder):
    for page in pages.OTHER_PAGES:
        pages.follow(page, folder)
    assert len(reference.runs_in(folder)) >= len(pages.TUTORIALS) >= 4


@pytest.mark.parametrize("name", ["products", "checks"])
def test_the_reference_names_what_the_runs_wrote(folder, name):
    made = getattr(reference, f"{name}_page")(reference.runs_in(folder))
    kept = (pages.DOCS / "reference" / f"{name}.md").read_text(encoding="utf-8")
    assert re.findall("`.+?`", kept) == re.findall("`.+?`", made), "make pictures"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```python\nprint(95.03)\n```\n\n```text\n9.33\n```\n", "does not print"),
        ("```console\n$ echo ratio 0.312; echo kept\nratio 0.315\n```\n", "does not print"),
        ("```console\n$ echo a; echo b\nb\na\n```\n", "does not print"),
        ("```console\n$ false\n```\n", "status 1"),
        ('![A figure](a.png "results/a.png")\n', "was not made"),
    ],
)
def test_a_wrong_page_is_caught(tmp_path, text, message):
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(pages.PageError, match=message):
        pages.follow(page, tmp_path)
