"""Matrices and anchors, as users have them."""

import numpy as np
import pandas as pd
import pytest
from support import sample

from ionmill import acsm
from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.sources.anchors import read_anchors
from ionmill.errors import IonmillError

MZ = [12, 13, 15, 26, 27, 29, 41, 42, 43, 44, 55, 57, 60]
TIME = pd.date_range("2023-05-18 10:00", periods=30, freq="30min", name="time_utc")
_random = np.random.default_rng(0)
VALUES = pd.DataFrame(_random.random((30, 2)) @ _random.random((2, 13)) + 0.1, TIME, MZ).round(4)
ERRORS = (0.01 * VALUES**0.5).round(4)


def runs_of(path, **keys):
    runs = read(AcsmSettings(data=path, **keys))
    for name, planted in (("organic", VALUES), ("organic_error", ERRORS)):
        np.testing.assert_allclose(runs[name].transpose("time", ...).sel(organic_mz=MZ), planted)
    return runs


def write_bare(folder, separator="\t"):
    for name, table in (("Specs", VALUES), ("Errors", ERRORS)):
        table.to_csv(folder / f"{name}.txt", sep=separator, header=False, index=False)
    (folder / "amus.txt").write_text("\n".join(["mz", *map(str, MZ)]))


def write_workbook(path, index):
    with pd.ExcelWriter(path) as workbook:
        for name, table in (("X", VALUES), ("error", ERRORS)):
            table = table if index is None else table.set_axis(index)
            table.to_excel(workbook, sheet_name=name, index=index is not None)
    return path


@pytest.mark.parametrize(("separator", "header"), [("\t", "acsm_utc_end_time\n"), (",", "")])
def test_sofis_four_text_files(tmp_path, separator, header):
    write_bare(tmp_path, separator)
    times = "\n".join(TIME.strftime("%d/%m/%Y %H:%M:%S"))
    (tmp_path / "acsm_utc_time.txt").write_text(f"{header}{times}\n")
    assert runs_of(tmp_path).indexes["time"].equals(TIME)


def test_a_workbook_of_data_and_errors(tmp_path):
    path = write_workbook(tmp_path / "data_and_errors.xlsx", TIME)
    assert runs_of(path).indexes["time"].equals(TIME)


def test_a_matrix_with_no_clock_has_numbered_runs(tmp_path):
    numbers = pd.Index([*range(10), *range(12, 32)], name="time/m:z")
    path = write_workbook(tmp_path / "matrix.xlsx", numbers)
    found = acsm.process(data=path, sources={"factors": 2, "starts": 1, "resamples": 2})
    assert found.tables["sources/series"]["time"].tolist() == numbers.tolist()
    assert found.tables["sources/daily_cycles"].empty and found.tables["sources/seasons"].empty
    assert any("no times" in line for line in found.warnings)
    with pytest.raises(IonmillError, match="window_days needs runs with times"):
        acsm.process(data=path, sources={"factors": 2, "window_days": 14})
    runs_of(write_workbook(tmp_path / "bare.xlsx", None))
    (tmp_path / "three").mkdir()
    write_bare(tmp_path / "three")
    runs_of(tmp_path / "three")


def test_runs_are_not_numbered_where_that_would_lose_a_clock(tmp_path):
    path = write_workbook(tmp_path / "matrix.xlsx", pd.Index(np.arange(30) / 48, name="day"))
    with pytest.raises(IonmillError, match="has no column of times"):
        runs_of(path)
    runs_of(path, columns={"time": None})
    write_workbook(path, None)
    (tmp_path / "a.csv").write_text("acsm_utc_time,Org,NO3,SO4,NH4\n2021-01-01 01:00,5,2,1,1\n")
    runs = read(AcsmSettings(data=tmp_path))
    assert runs.sizes["time"] == 1 and "has no times" in runs.attrs["rejected"]


def test_errors_are_not_down_weighted_twice(write_itx):
    waves = {"acsm_utc_time": 3.7e9 + 1801 * np.arange(30), "amus": MZ, "org_specs": VALUES}
    runs_of(write_itx(waves | {"orgspecs_err": 2 * ERRORS, "ErrorMatB4DownWeight": ERRORS}))


def test_the_stations_cases():
    cases = sample("cases/station")
    four = acsm.process(data=cases / "sofi_four_files", timezone="UTC").organics
    assert four["organics"].shape == (73, 20)
    assert four["time"].values[0] == np.datetime64("2023-05-18T10:00")
    np.testing.assert_allclose(four["organics_random_error"], 0.01)
    weighted = acsm.process(data=cases / "already_downweighted", timezone="UTC").organics
    np.testing.assert_allclose(weighted["organics_random_error"], 0.01)
    np.testing.assert_allclose(weighted["weighted_error"].sel(mz=[44, 70]), 0.02)


def test_anchors_from_a_table_a_workbook_and_igor_text(tmp_path):
    table = pd.DataFrame({"HOA": [0.5, 0.25, np.nan, 2]}, pd.Index([41.0, 42, 43, 44], name="m/z"))
    table.to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    table.to_excel(tmp_path / "a.xlsx")
    wave = 'WAVES\tHOA\nBEGIN\n0.5\n0.25\nNAN\n2\nEND\nX SetScale/P x 41,1,"", HOA\n'
    (tmp_path / "a.itx").write_text(f"IGOR\n{wave}")
    for path in tmp_path.iterdir():
        found = read_anchors(path, {"traffic": "hoa"})
        assert found["traffic"].to_dict() == {41: 0.5, 42: 0.25, 44: 2}, path
    assert read_anchors(tmp_path / "a.xlsx", {"HOA": "Sheet1/HOA"})["HOA"].sum() == 2.75


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mz,HOA\n43,1\n43,2\n", "gives m/z 43 twice"),
        ("mz,HOA\n43,1\n44,x2\n55,1\n", "HOA at m/z 44 is not a number"),
        ("HOA,COA\n1,2\n3,4\n", "holds no profiles"),
    ],
)
def test_bad_anchors_are_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(IonmillError, match=cause):
        read_anchors(tmp_path / "a.csv")
