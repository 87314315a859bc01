from types import SimpleNamespace

import pytest

from ionmill.common.checks import Check
from ionmill.common.plotting import new_figure
from ionmill.common.summary import Summary
from ionmill.workflow.figures import write_figure

CHECKS = [
    Check("air peaks", "fail", touches=("Org",)),
    Check("spoiled cells", "fail", touches=("Chl",)),
    Check("overlap", "warn"),
]


@pytest.mark.parametrize(
    ("shows", "banner"),
    [(["Org"], "air peaks"), (None, "air peaks, spoiled cells"), (["NO3"], None)],
)
def test_a_figure_names_the_failed_checks_that_touch_it(tmp_path, shows, banner):
    counts = {"record_name": "runs", "records": 1, "records_kept": 1, "flag_counts": {}}
    summary = Summary(title="", reference="", headlines=[], checks=CHECKS, **counts)
    summary.write(tmp_path / "summary.json")
    given = SimpleNamespace(summary=tmp_path / "summary.json")
    snakemake = SimpleNamespace(input=given, output=[tmp_path / "f.svg"])
    job = SimpleNamespace(snakemake=snakemake, synthetic=False)
    write_figure(job, lambda: new_figure(width=7), shows)
    picture = (tmp_path / "f.svg").read_text(encoding="utf-8")
    assert f"FAILED CHECK: {banner} (see" in picture if banner else "FAILED" not in picture
