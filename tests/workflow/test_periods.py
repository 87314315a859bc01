"""A DFMS archive that grows, and one that is packed."""

import re
import shutil

import pytest
from support import ionmill, run_workflow

from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_mission import Mission
from ionmill.workflow.dfms_plan import in_chunks


def test_a_new_period_is_read_and_packing_changes_no_result(tmp_path):
    data = tmp_path / "données [1]"
    simulate(data, 0, Mission(days=2, span_days=60, faults=False))
    (volume,) = (data / "archive").iterdir()
    later = shutil.move(volume / "DATA" / "MTP08", tmp_path)
    tables = {name: str(data / f"{name}.csv") for name in ("geometry", "gain_steps", "pixel_gain")}
    config = {"dfms": {"archive": str(data / "archive"), **tables}}
    run_workflow(config, tmp_path, "dfms/gains.nc")

    shutil.move(later, volume / "DATA")
    plan = run_workflow(config, tmp_path, "dfms/gains.nc", "-n")
    assert re.findall(r"rule (dfms_\w+):", plan.stdout) == ["dfms_read", "dfms_calibrate"]
    run_workflow(config, tmp_path, "dfms/ratios.csv")
    unpacked = (tmp_path / "results" / "dfms" / "ratios.csv").read_bytes()

    shutil.make_archive(volume, "gztar", volume.parent, volume.name)
    shutil.rmtree(volume)
    ionmill(
        "run",
        tmp_path / "config.yaml",
        "--out",
        tmp_path / "packed",
        "--cores",
        1,
        "--",
        "dfms/ratios.csv",
    )
    assert (tmp_path / "packed" / "dfms" / "ratios.csv").read_bytes() == unpacked
    assert unpacked.count(b"\n37Cl/35Cl,") == 6


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([700, 30, 0], ["012"]),
        ([150_000] * 4, ["01", "23"]),
        ([600_000, 100, 280_000, 1000, 300_000], ["0", "12", "34"]),
    ],
)
def test_periods_are_put_into_chunks_in_order(sizes, expected):
    chunks = in_chunks({"name": str(index), "files": size} for index, size in enumerate(sizes))
    assert ["".join(period["name"] for period in chunk) for chunk in chunks.values()] == expected


def test_a_wrong_formula_stops_the_run_before_anything_is_read(tmp_path):
    done = run_workflow({"dfms": {"archive": ".", "ions": ["H33S+"]}}, tmp_path, check=False)
    assert done.returncode == 1
    assert "write [33S] for the isotope" in done.stderr
    assert not (tmp_path / "results" / "dfms").exists()


def test_when_level_3_cannot_be_read_the_error_gives_that_cause(tmp_path):
    simulate(tmp_path, 0, Mission(days=1, scans_per_day=1, faults=False), levels=(2, 3))
    next(tmp_path.rglob("DFMS_L3_DATA.FMT")).unlink()
    done = run_workflow({"dfms": {"archive": "archive"}}, tmp_path, check=False)
    assert "without gains" in done.stderr
    assert "format file DFMS_L3_DATA.FMT: is neither beside the product" in done.stderr
