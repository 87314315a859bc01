"""The tables of other instruments, on the ACSM's runs."""

import numpy as np
import pandas as pd
import pytest
from support import sample

from ionmill.acsm.external import average_external
from ionmill.acsm.external.tables import read_tables
from ionmill.acsm.flag import flag
from ionmill.acsm.model.intervals import overlaps
from ionmill.acsm.quantify import quantify
from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.errors import ConfigError


@pytest.fixture
def average(write_runs):
    """Onto six runs, which end from 10:30 to 13:00."""

    def run(path, **tables):
        settings = AcsmSettings(
            data=write_runs(), external=path, timezone="UTC", external_tables=tables
        )
        return average_external(read(settings), settings)

    return run


def test_overlaps_against_every_pair():
    random = np.random.default_rng(1)
    edges = np.sort(random.choice(200, 40, replace=False)).astype(float)
    starts = random.integers(-20, 220, 300).astype(float)
    ends = starts + random.integers(1, 40, 300)
    rows, bins, common = overlaps(starts, ends, edges[::2], edges[1::2])
    found = np.zeros((300, 20))
    found[rows, bins] = common
    every = np.minimum(ends[:, None], edges[1::2]) - np.maximum(starts[:, None], edges[::2])
    np.testing.assert_array_equal(found, every.clip(min=0))
    assert (common > 0).all()


def test_minutes_of_black_carbon_in_daily_files_and_another_zone(tmp_path, write_lines, average):
    time = pd.date_range("2023-05-18 11:01", periods=130, freq="min")
    table = pd.DataFrame({"Date": time.strftime("%Y/%m/%d"), "Time": time.strftime("%H:%M:%S")})
    table["BC6"] = values = 1000.0 + np.arange(130)
    table.loc[3, "BC6"], table["NOx (ppb)"] = -9999, 7.5
    broken = write_lines("other/notes.txt", "nothing of use")
    for name, rows in (("a.csv", slice(45)), ("b.csv", slice(40, None))):
        table[rows].to_csv(broken.parent / name, index=False, sep=";", decimal=",")
    external = average(broken.parent, timezone="+01:00")
    means = [np.delete(values[:30], 3).mean(), *values[30:120].reshape(3, 30).mean(axis=1)]
    np.testing.assert_allclose(external["BC6"], np.array([*means, np.nan, np.nan]) / 1000)
    assert (external.attrs["black_carbon"], external["NOx"].units) == ("BC6", "ppb")
    assert "taken as ng m-3" in external.attrs["warnings"]
    assert [name for name, _ in rejections(external)] == ["notes.txt"]


def test_longer_intervals_are_weighted_by_their_overlap(write_lines, average):
    rows = ["2023-05-18 09:45,10,0", "2023-05-18 10:45,20,0", "2023-05-18 11:45,90,456"]
    external = average(write_lines("pm.csv", "start,PM2.5 (ug/m3),flag", *rows))
    np.testing.assert_allclose(external["PM2_5"], [10, 15, 20, 20, np.nan, np.nan])
    assert external.attrs["mass"] == "PM2_5"
    rows = ["2023-05-18 10:00,2023-05-18 11:00,4", "2023-05-18 12:30,2023-05-18 13:00,6"]
    external = average(write_lines("filters.csv", "start,end,weighed", *rows), mass="weighed")
    np.testing.assert_allclose(external["weighed"], [4, 4, np.nan, np.nan, np.nan, 6])
    assert list(external) == ["weighed"]


def test_two_instruments_with_one_name_are_not_mixed(write_lines, average):
    times = [f"2023-05-18 {clock}" for clock in ("10:30", "11:00", "11:30")]
    write_lines("more/inside.csv", "time,T,RH", *(f"{time},20,30" for time in times))
    path = write_lines("more/outside.csv", "time,T,wind", *(f"{time},5,2" for time in times))
    external = average(path.parent)
    assert (external["T"][0], external["T_outside"][0]) == (20, 5)
    assert "humidity" not in external.attrs
    with pytest.raises(ConfigError, match="the columns are: T, RH, T_outside, wind"):
        average(path.parent, mass="PM1")


def test_a_humid_run_is_flagged_and_stays_valid(write_runs, write_lines):
    rows = [f"05/18/2023 {clock}:00 AM,700,60,{rh}" for clock, rh in (("10:20", 20), ("10:50", 45))]
    dryer = write_lines("dryer.txt", "DateTime,InletP,RHIn,RHDry", *rows)
    settings = AcsmSettings(data=write_runs(3).parent, external=dryer, timezone="UTC")
    runs = read(settings)
    species = flag(quantify(runs, settings), settings, None, average_external(runs, settings))
    assert species["Org_flag"].values.tolist() == [0, 640, 0] and not species["qc"].any()
    assert "inlet_pressure" not in runs


def test_a_lognormal_mode_has_the_volume_of_hatch_and_choate(write_lines, average):
    diameters, width = 10 ** (np.arange(64, 190) / 64), np.log10(1.5)
    shape = np.exp(-0.5 * (np.log10(diameters / 100) / width) ** 2) / (np.sqrt(2 * np.pi) * width)
    header = ",".join(["Sample #", "Start Time", *(f"{each:.2f}" for each in diameters)])
    cells = ",".join(f"{each:.3f}" for each in 5000 * shape)
    rows = [f"{n},2023-05-18 {clock},{cells}" for n, clock in enumerate(("10:00", "10:30"))]
    external = average(write_lines("smps.csv", "Units,dw/dlogDp", "Weight,Number", header, *rows))
    volume = 5000 * np.pi / 6 * 0.1**3 * np.exp(4.5 * np.log(1.5) ** 2)
    assert external["sizer_number"].values[:2] == pytest.approx(5000, rel=1e-3)
    assert external["sizer_volume"].values[:2] == pytest.approx(volume, rel=1e-3)
    assert external.attrs["volume"] == "sizer_volume"


def test_the_real_particle_sizer():
    (path,) = sample("real/station/smps").iterdir()
    (table,) = read_tables(path, AcsmSettings(data=".", timezone="UTC"))
    number, volume = (table.columns[f"sizer_{name}"].values for name in ("number", "volume"))
    assert (len(number), table.axis.stamp) == (20, "start")
    assert (number[0], volume[0]) == pytest.approx((183.42, 5.674), rel=1e-4)
    np.testing.assert_allclose(number, table.columns["Total_Concentration"].values, rtol=1e-4)
