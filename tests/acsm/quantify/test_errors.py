import numpy as np
import pandas as pd
import pytest

from ionmill.acsm.aggregate import aggregate, daily_cycles
from ionmill.acsm.flag import AcsmFlag, flag
from ionmill.acsm.model.species import SPECIES, SpeciesBit
from ionmill.acsm.present.tables import species_table
from ionmill.acsm.quantify import quantify
from ionmill.acsm.settings import AcsmSettings
from tests.acsm import exports


def coverage(made, species):
    ambient = made.truth["Org"].notna().to_numpy()
    misses = {name: np.abs(species[name].values - made.truth[name].values) for name in SPECIES}
    return [(misses[n] < species[f"{n}_random_error"].values)[ambient].mean() for n in SPECIES]


@pytest.mark.parametrize("level", [0.05, 5.0], ids=["clean", "polluted"])
@pytest.mark.parametrize("dropped", [[], ["dwell_time"]], ids=["counted", "fitted"])
def test_one_sigma_covers_the_truth(simulated, level, dropped):
    made, runs, settings = simulated(level)
    species = quantify(runs.drop_vars(dropped), settings)
    assert coverage(made, species) == pytest.approx([0.68] * 5, abs=0.05)
    assert not species["error_from_scatter"].any()
    assert ("estimated" in species.attrs["calibration"]) == bool(dropped)


def test_differences_alone_get_errors_from_their_scatter(simulated):
    made, runs, settings = simulated(0.05)
    species = quantify(runs.drop_vars("closed"), settings)
    assert coverage(made, species) == pytest.approx([0.68] * 5, abs=0.06)
    assert (species["error_from_scatter"] & SpeciesBit.Org).all()
    assert "estimated from the scatter" in species.attrs["calibration"]


def test_the_counting_model_by_hand(write_itx, quadrupole, process):
    acquisition = np.zeros((4, 86))
    acquisition[:, [1, 54, 75, 85]] = 1.2, 200, 30, 1.5
    waves = quadrupole(
        {36: 10},
        DAQ_matrix=acquisition,
        smCorr_w=[2] * 4,
        ion_transmission_correction=np.full(121, 0.5),
    )
    for name in ("mssOpen_mzcorr", "mssClosed_mzcorr"):
        waves[name][:, 120] += np.array([1, -1, 1, -1]) * 1e-13
    species = process(write_itx(waves), rie_chl_revised=0.5)
    ions_per_ampere = 6.24e18 * (2 * 0.05 * 200 * 0.001 * 30) / (2e4 / 2 * 1.5 / 1.2)
    electronic = np.std([1, -1, 1, -1], ddof=1) * 1e-13 * ions_per_ampere

    def error(amperes_at_36):
        at_36, at_40 = (
            1.2**2 * a * ions_per_ampere + electronic**2 for a in (amperes_at_36, 4e-12)
        )
        ions = 1.628613 * np.sqrt(at_36 + 0.00338**2 * at_40) / 0.5
        return ions / ions_per_ampere * 2 / (4e-11 * 0.5 * 0.5)

    assert species["Chl_random_error"].values == pytest.approx(error(14e-12), rel=1e-5)
    assert species["Chl_detection_limit"].values == pytest.approx(3 * error(4e-12), rel=1e-5)


def test_a_tof_counts_ions_for_the_dwell_time_that_is_set(write_itx, process):
    closed = np.zeros((1, 120))
    closed[0, 35] = 40
    waves = {"MSSO": 1.5 * closed, "MSSC": closed, "t_stop": [3601929600], "IE_ionspg": [100]}
    given = {"rie_chl_revised": 0.5, "flow_ccs": 1, "random_errors": {"dwell_s": 25}}
    expected = 1.628613 * 1.2 * np.sqrt(100 * 25) / 25 / (100 * 0.5 * 0.5)
    assert process(write_itx(waves), **given)["Chl_random_error"] == pytest.approx(expected, 1e-5)


def test_a_stations_errors_are_rescaled_with_its_values(tmp_path, process):
    path = exports.actris(tmp_path, OM_err=0.3)
    assert process(path)["Org_random_error"][0] == 0.3
    assert process(path, rie={"Org": 2.8})["Org_random_error"][0] == pytest.approx(0.15)


@pytest.mark.parametrize("error", [12345.6, 0])
def test_errors_of_ten_thousand_or_of_zero_are_not_taken(tmp_path, process, error):
    species = process(exports.actris(tmp_path, OM_err=error))
    assert species["Org_random_error"].isnull().all()
    assert (species["Org_detection_limit"] == 0.1).all()


def test_filtered_air_gives_the_limits_that_the_model_predicts(simulated):
    made, runs, settings = simulated(tuple(np.repeat([0.0, 1.0], [400, 200])), runs=600)
    periods = [{"start": str(made.time[0]), "end": str(made.time[399])}]
    with_blanks = AcsmSettings(**dict(settings) | {"filter_periods": periods})
    modelled, measured = (flag(quantify(runs, s), s) for s in (settings, with_blanks))
    for name in SPECIES:
        limits = (float(each[f"{name}_detection_limit"][200]) for each in (measured, modelled))
        assert next(limits) == pytest.approx(next(limits), rel=0.15), name
    assert (measured["qc"][:400] & AcsmFlag.FILTERED_AIR).all()
    assert "runs of filtered air" in measured.attrs["calibration"]


@pytest.fixture
def station(tmp_path):
    """Six one-minute runs of filtered air, then twelve of sixteen minutes."""
    minutes = np.cumsum([1] * 12 + [16] * 12)
    time = pd.Timestamp("2021-06-01") + pd.to_timedelta(minutes, "min")
    table = pd.DataFrame({"time_utc": time, "Org": [0.1, -0.1] * 6 + [0.05, 2] * 6})
    table.assign(NO3=1, SO4=1, NH4=1, Chl=1, OM_err=0.3).to_csv(tmp_path / "a.csv", index=False)
    return tmp_path


def test_limits_scale_with_the_averaging_time_and_low_values_stay(station, process):
    species = process(station, filter_periods=[{"start": "2021-06-01", "end": "2021-06-01 00:06"}])
    limit = 3 * np.std([0.1, -0.1] * 3, ddof=1)
    assert species["Org_detection_limit"].values[[0, -1]] == pytest.approx([limit, limit / 4])
    last = species_table(species).tail(2)
    assert last[["Org", "qc", "below_detection_limit"]].values.tolist() == [
        [0.05, 0, "Org"],
        [2, 0, ""],
    ]
    hour = aggregate(species, "hour").isel(time=1)
    assert (hour["Org_n"], hour["Org_random_error"]) == (3, pytest.approx(0.3 / 3**0.5))
    assert hour["Org_detection_limit"] == pytest.approx(limit / 4 / 3**0.5)


def test_too_few_blanks_are_not_used(station, process):
    species = process(station, filter_periods=[{"start": "2021-06-01", "end": "2021-06-01 00:02"}])
    assert species["Org_detection_limit"].values == pytest.approx(0.9)
    assert "hold 2 usable run(s)" in species.attrs["warnings"]


def test_daily_cycles_follow_local_time_across_a_clock_change(tmp_path, process):
    time = pd.date_range("2021-03-25 01:00", periods=144, freq="h", tz="UTC")
    local_hour = (time - pd.Timedelta("30min")).tz_convert("Europe/Zurich").hour
    table = pd.DataFrame({"time_utc": time.tz_localize(None), "Org": local_hour})
    table.assign(NO3=1, SO4=1, NH4=1, Chl=1).to_csv(tmp_path / "a.csv", index=False)
    cycles = daily_cycles(process(tmp_path, local_timezone="Europe/Zurich"))
    assert cycles[cycles["species"] == "Org"]["mean"].tolist() == list(range(24))
