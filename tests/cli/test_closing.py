"""The last lines of a run."""

from ionmill.cli.run.closing import closing_lines, failed_checks
from ionmill.common.checks import Check
from ionmill.common.summary import Headline, Summary


def test_failed_checks_mark_their_headlines_and_give_their_advice(tmp_path):
    summary = Summary(
        title="ACSM",
        reference="",
        headlines=[
            Headline(name="Mean organics", value="10.6", rests_on=["Org"]),
            Headline(name="Mean nitrate", value="4.1", planted="4.0", published="3.9"),
        ],
        checks=[
            Check("ion balance", "warn", "1.2", "0.9 to 1.1", "See rie.NH4."),
            Check("air peaks", "fail", "absent", "", "Export m/z 28.", touches=("Org",)),
            Check("overlap", "pass", advice="Not to be shown."),
        ],
        record_name="runs",
        records=2,
        records_kept=1,
        flag_counts={},
    )
    summary.write(path := tmp_path / "acsm" / "summary.json")
    assert list(closing_lines([path], tmp_path))[2:-1] == [
        "  Mean organics: 10.6   [FAILED CHECK: air peaks]",
        "  Mean nitrate: 4.1   planted: 4.0   published: 3.9",
        "  1 of 2 runs pass the flags; checks: 1 failed, 1 warned, 1 passed",
        "  FAILED air peaks: absent",
        "    Export m/z 28.",
        "  warned ion balance: 1.2 (limit: 0.9 to 1.1)",
        "    See rie.NH4.",
    ]
    assert failed_checks([path]) == ["ACSM air peaks"]
