from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import sample

from ionmill.errors import IonmillError
from ionmill.sam.constants import load_constants
from ionmill.sam.measure.detector import correct_dead_time, matched_rates
from ionmill.sam.measure.scans import ScanKind, measure_scans
from ionmill.sam.model.dead_time import FORMS, DeadTimeCurve, fit_dead_time
from ionmill.sam.read.telemetry import read_telemetry
from ionmill.sam.retrieve.experiment import finish, prepare
from ionmill.simulate.sam import MARS
from ionmill.simulate.sam_qms import DEAD_TIME, Run

FLIGHT = "real/sam/level1a_excerpt/eid25032_"


def saturated(scans):
    return scans.peak.values[scans.saturated.any("scan").values].tolist()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("fractional_scan_mz11.5-46.4.csv", ScanKind.FRACTIONAL),
        ("first_rows_unit_scan.csv", ScanKind.UNIT),
    ],
)
def test_in_flight_water_is_saturated_and_nothing_else(name, kind):
    scans = measure_scans(read_telemetry(sample(FLIGHT + name)))
    assert scans.kind.values.tolist() == [kind]
    assert saturated(scans) == [17, 18]


def test_a_flight_peak_area_is_half_the_sum_of_its_nine_readings():
    path = sample(FLIGHT + "fractional_scan_mz11.5-46.4.csv")
    table = pd.read_csv(path)
    expected = table[table.AMU.between(21.55, 22.45)]["COUNTS PER SECOND"].sum() / 2
    assert measure_scans(read_telemetry(path)).signal.sel(mass=22).item() == pytest.approx(expected)


def test_the_testbed_run_splits_into_its_scans():
    scans = measure_scans(read_telemetry(sample("real/sam/testbed/S0763.csv")))
    columns = (scans[name].values.tolist() for name in ("kind", "lowest_mz", "highest_mz"))
    assert [(*key, len(list(run))) for key, run in groupby(zip(*columns, strict=True))] == [
        (ScanKind.PARTIAL, 108.0, 281.0, 1),
        (ScanKind.UNIT, 1.9, 281.0, 229),
        (ScanKind.UNIT, 1.9, 80.0, 1),
        (ScanKind.FRACTIONAL, 11.0, 64.9, 4),
        (ScanKind.PARTIAL, 11.0, 28.5, 1),
        (ScanKind.UNIT, 1.9, 281.0, 486),
        (ScanKind.UNIT, 1.9, 64.1, 1),
    ]
    assert saturated(scans) == [18]
    # These unit scans pass over m/z 40 in tenths; only the centre counts.
    unit = scans.isel(scan=scans.kind.values == ScanKind.UNIT).sel(mass=40)
    assert (unit.signal == unit.centre_rate).all()


def test_a_repeated_reading_is_averaged_and_has_the_smaller_error():
    mz = np.sort(np.r_[np.arange(2.0, 50), 22])
    rate = np.where(mz == 22, 900.0, 1000.0)
    rate[np.argmax(mz == 22)] = 1100
    columns = {"clock": 0.02 * np.arange(len(mz)), "mz": mz, "rate": rate}
    scans = measure_scans(xr.Dataset({name: ("reading", v) for name, v in columns.items()}))
    pair = scans.isel(scan=0).sel(mass=[22, 40])
    assert pair.signal.values.tolist() == [1000, 1000]
    assert pair.signal_random_error.values**2 == pytest.approx([1000 / 0.034, 1000 / 0.017])


@pytest.mark.parametrize("level", ["1a", "1b"])
@pytest.mark.parametrize("argon", [0.45, 0.6, 0.7, 0.78, 0.95])
@pytest.mark.parametrize("modes", ["both", "unit", "fractional"])
def test_a_folded_marker_never_yields_a_number(lab, level, argon, modes):
    """From a reading just over the limit, through a plausible low one, to zero."""
    gas = MARS | {"Ar": argon + 0.15 * (level == "1a")}
    readings = lab.readings(Run(gas, sample_cycles=3), seed=1, level=level)
    scans = measure_scans(readings)
    if modes != "both":
        scans = scans.isel(scan=scans.kind.values == ScanKind[modes.upper()])
    result = finish(prepare(scans, load_constants()), load_constants())
    assert result.scans.vmr.isnull().all() and not result.pooled
    assert set(result.failures.values()) == {"saturated marker: m/z 40 in the sample scans"}


@given(st.floats(0, 3e6), st.floats(1e-9, 3e-8), st.floats(0, 2e-7))
def test_the_true_rate_solves_the_dead_time_equation(observed, alpha, beta):
    rate = DeadTimeCurve(alpha, beta).true_rate(np.array([observed]))[0]
    assert rate * np.exp(-rate * alpha * np.exp(beta * observed)) == pytest.approx(observed)
    assert observed <= rate <= np.e * observed


def test_a_reading_that_no_true_rate_gives_is_saturated(lab):
    readings = lab.readings(Run(MARS, sample_cycles=1), level="1a")
    assert 28 not in saturated(measure_scans(readings))
    assert 28 in saturated(measure_scans(correct_dead_time(readings, DeadTimeCurve(3e-7, 0))))


def test_dead_time_is_fitted_from_both_levels_even_if_some_rows_are_wrong(lab):
    raw, corrected = (lab.readings(Run(MARS), seed=2, level=level) for level in ("1a", "1b"))
    corrected["rate"] = corrected.rate.round(2) * np.where(np.arange(raw.rate.size) % 97, 1, 1.5)
    fit = fit_dead_time(*matched_rates(raw, corrected.isel(reading=slice(100, None))))
    assert {"alpha": fit.alpha, "beta": fit.beta} == pytest.approx(DEAD_TIME, rel=1e-3)


def test_tables_that_do_not_follow_the_model_give_no_coefficients(lab):
    raw = lab.readings(Run(MARS), seed=2, level="1a")
    with pytest.raises(IonmillError, match="only 0 readings"):
        fit_dead_time(*matched_rates(raw, raw))
    with pytest.raises(IonmillError, match="misses"):
        fit_dead_time(*matched_rates(raw, raw.assign(rate=1.2 * raw.rate)))


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0.0, 0.02, 300.0]), st.sampled_from([0.0, 60.0, 1e5, 9e6, np.nan])
        ),
        min_size=1,
        max_size=8,
    ),
    st.integers(0, 2**16),
)
def test_any_stream_gives_results_or_reasons(scans, seed):
    random = np.random.default_rng(seed)
    parts, now = [], 0.0
    for pause, rate in scans:
        mz = np.arange(random.integers(1, 14), random.integers(38, 50), random.choice([0.1, 1]))
        clock = now + pause + random.choice([0, 0.02]) * np.arange(len(mz))
        parts.append((clock, mz, rate * random.uniform(0.9, 1.1, len(mz))))
        now = clock[-1]
    columns = zip(("clock", "mz", "rate"), np.concatenate(parts, axis=1), strict=True)
    readings = xr.Dataset({name: ("reading", values) for name, values in columns})
    result = finish(prepare(measure_scans(readings), load_constants()), load_constants())
    assert result.pooled or result.failures
    assert all(one.value[:5].sum() == pytest.approx(1) for one in result.pooled.values())


@pytest.mark.parametrize("form", FORMS)
def test_the_data_choose_the_form_of_the_dead_time(form):
    true = np.geomspace(1e4, 9e6, 300)
    observed = true
    for _ in range(100):
        rate = true if form == "true_rate" else observed
        observed = (observed + true * np.exp(-true * 2e-8 * np.exp(6e-8 * rate))) / 2
    curve = fit_dead_time(observed, true)
    assert curve.form == form and (curve.alpha, curve.beta) == pytest.approx((2e-8, 6e-8), rel=1e-3)
    assert curve.true_rate(observed) == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize("order", ["interleaved", "descending", "shuffled"])
def test_an_atmosphere_comes_back_whatever_the_order_of_its_scans(lab, monkeypatch, order):
    masses = {
        "interleaved": np.r_[5:30, 151:170, 30:103],
        "descending": np.arange(60, 1, -1),
        "shuffled": np.random.default_rng(1).permutation(np.arange(2, 61)),
    }
    monkeypatch.setattr("ionmill.simulate.sam_qms.UNIT_SCAN", masses[order].astype(float))
    result = lab.retrieve(lab.readings(Run(MARS, modes=(0,)))).pooled[0]
    assert result.scans == 10 and result.value[:5] == pytest.approx(list(MARS.values()), rel=1e-3)
