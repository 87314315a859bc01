import numpy as np
import pandas as pd
import pytest

from ionmill.dfms.flag.quality import Quality
from ionmill.dfms.flag.step import flag_spectra, read_periods
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import ConfigError, InputError
from ionmill.simulate.dfms_mission import PLANTED_FAULTS, Mission, simulate_day
from ionmill.simulate.dfms_trial import run_trial

GEOMETRY = ["distance", "off_pointing", "solar_aspect", "solar_aspect_change"]


@pytest.fixture(scope="module")
def planted(faulty):
    return pd.concat([day.table for day in faulty.days])["fault"].to_numpy()


def flags_again(rates, **settings):
    geometry = rates[GEOMETRY].assign_attrs(has_pointing="yes")
    return flag_spectra(rates, geometry, DfmsSettings(archive=".", **settings))


def has(rates, flag):
    return (rates.qc.values & flag != 0).all(axis=1)


@pytest.mark.parametrize("fault", [*PLANTED_FAULTS.values(), "leda_break"])
def test_each_planted_fault_raises_its_flag_and_nothing_else_does(faulty, planted, fault):
    assert (planted == fault).any()
    np.testing.assert_array_equal(has(faulty.rates, Quality[fault.upper()]), planted == fault)


def test_good_spectra_pass(faulty, planted):
    assert (faulty.rates.qc[planted == ""] != 0).mean() < 0.01


def test_the_break_is_found_without_being_told(faulty):
    assert not has(faulty.rates, Quality.OUTSIDE_WINDOW).any()
    assert faulty.rates.leda_break.startswith("2016-01-11")


def test_the_default_window_and_the_listed_dust(faulty):
    rates = flags_again(faulty.rates)
    day = rates.time.values.astype("datetime64[D]")
    np.testing.assert_array_equal(
        has(rates, Quality.OUTSIDE_WINDOW), day >= np.datetime64("2016-01-11")
    )
    np.testing.assert_array_equal(
        has(rates, Quality.DUST_LISTED), day == np.datetime64("2016-01-11")
    )
    moved = faulty.rates.isel(spectrum=slice(3))
    times = np.array(
        ["2016-09-05T18:18:00", "2016-09-05T18:19:00", "2016-09-05T18:30:00"], "datetime64[us]"
    )
    assert has(
        flags_again(moved.assign_coords(time=("spectrum", times))), Quality.DUST_LISTED
    ).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("ions", "factor", "expected"),
    [
        (["H35Cl+"], 1.4, Quality.LEDA_IONS_DIFFER),
        (slice(None), 1.3, 0),
        (slice(None), 1.9, Quality.LEDA_RATIO_RANGE),
    ],
)
def test_one_odd_day_is_flagged_and_is_no_break(faulty, ions, factor, expected):
    rates = faulty.rates.isel(spectrum=slice(12 * 36, 30 * 36)).copy(deep=True)
    del rates.attrs["leda_break"]
    scale = rates.rate.isel(spectrum=0, drop=True).notnull() * 0 + 1.0
    scale.loc["B", ions] = factor
    rates["rate"][5 * 36 : 6 * 36] *= scale
    again = flags_again(rates)
    assert set(again.qc.values[5 * 36 : 6 * 36].ravel()) == {expected}
    assert (again.qc != 0).sum() == 72 * bool(expected)
    assert "leda_break" not in again.attrs


def test_the_users_periods_are_flagged_with_their_reasons(faulty, tmp_path):
    (table := tmp_path / "periods.csv").write_text(
        "Start;End;Reason\n24 Aug 2014;2014/08/25;thruster, test\n"
    )
    rates = flags_again(faulty.rates, excluded_periods=table)
    assert np.flatnonzero(has(rates, Quality.EXCLUDED_PERIOD)).tolist() == list(range(36, 72))
    assert (
        "36 spectra excluded from 2014-08-24T00:00:00 to 2014-08-25T00:00:00: thruster, test"
        in rates.corrections_applied
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2015-03-01,2015-03-01,x", "not after the start"),
        ("01/03/2015,02/03/2015,x", "dfms.date_order"),
    ],
)
def test_an_unclear_period_is_an_error(tmp_path, row, message):
    (table := tmp_path / "periods.csv").write_text(f"start,end,reason\n{row}\n")
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        read_periods(table)


def test_dust_that_lasts_most_of_a_days_scans_is_found(faulty):
    rates = faulty.rates.isel(spectrum=slice(12 * 36, 14 * 36)).copy(deep=True)
    rates["rate"][6:30] *= 40
    assert np.flatnonzero(has(flags_again(rates), Quality.DUST_DETECTED)).tolist() == list(
        range(6, 30)
    )


@pytest.mark.parametrize("pixel", [200, 240, 330])
def test_an_offset_step_beside_the_peaks_is_found(pixel):
    mission = Mission(days=4, span_days=400, chlorine_ions=30, faults=False)
    days = [simulate_day(mission, day, 0) for day in range(4)]
    days[1].counts[7, 1, pixel:] += 400
    assert np.argwhere(
        run_trial(mission, 0, days).rates.qc.values & Quality.OFFSET_STEP
    ).tolist() == [[43, 1]]


def quiet_days(faulty):
    rates = faulty.rates.isel(spectrum=slice(12 * 36, 30 * 36)).copy(deep=True)
    del rates.attrs["leda_break"]
    return rates


def test_a_more_sensitive_mode_is_no_dust(faulty):
    rates = quiet_days(faulty)
    rates["rate"][6:12] *= 20
    assert has(flags_again(rates), Quality.DUST_DETECTED).any()
    rates["mode"] = ("spectrum", np.where(np.arange(18 * 36) // 6 == 1, 202, 222))
    assert not has(flags_again(rates), Quality.DUST_DETECTED).any()


def test_an_offset_that_bends_a_weak_ion_in_one_row_is_no_break(faulty):
    rates = quiet_days(faulty)
    weak = {"ion": "37Cl+"}
    error = rates.rate_fit_error.loc[weak]
    # Each day gets 30 times the spectra, so that its sum is precise.
    rates["rate_random_error"].loc[weak] = error
    rates["rate"].loc[weak] = 0.5 * error
    rates["rate"].loc[weak][9 * 36 :, 1] += error[9 * 36 :, 1]
    many = rates.isel(spectrum=np.arange(18 * 36).repeat(30))
    assert not flags_again(many).qc.any()


@pytest.mark.parametrize(
    ("level", "good"), [(2, [False, False, True, True]), (3, [True, True, True, False])]
)
def test_quality_codes_mean_what_they_do_at_each_level(faulty, level, good):
    rates = quiet_days(faulty).isel(spectrum=slice(4))
    rates["level"][:], rates["label_quality"][:] = level, [0, 1, 2, 3]
    assert (~has(flags_again(rates), Quality.LABEL_QUALITY)).tolist() == good


def test_saturation_follows_the_integration_time(faulty):
    rates = quiet_days(faulty).isel(spectrum=slice(4))
    counts = np.array([1e6, 4095 * 3000, 4095 * 3000, np.nan])
    rates["peak_counts"] = (("spectrum", "row"), counts[:, None].repeat(2, axis=1))
    rates["integration_time"] = ("spectrum", [19.66, 19.66, 39.32, 19.66])
    assert has(flags_again(rates), Quality.SATURATED).tolist() == [False, True, False, False]


def test_the_background_period_is_flagged_and_must_hold_sound_spectra(faulty):
    day = {"start": "2014-08-24", "end": "2014-08-24"}
    rates = flags_again(faulty.rates, background=day)
    assert np.flatnonzero(has(rates, Quality.BACKGROUND_PERIOD)).tolist() == list(range(36, 72))
    with pytest.raises(ConfigError, match=r"holds no spectrum; .* from 2014-08-08"):
        flags_again(faulty.rates, background={"start": "2014-05-01", "end": "2014-05-31"})
    with pytest.raises(ConfigError, match=r"all 36 spectra in it are flagged: .*label_quality"):
        flags_again(faulty.rates, background=day, flags={"level2_quality": [9]})
