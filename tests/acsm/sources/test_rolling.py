"""Rolling PMF: changing profiles, the criteria, and its two checks."""

import numpy as np
import pandas as pd
import pytest

from ionmill.acsm import apportion
from ionmill.common.checks import checks_of
from ionmill.errors import IonmillError

QUICK = {"starts": 2, "resamples": 4}
ROLLING = QUICK | {"window_days": 2, "shift_days": 2}


def statuses(sources):
    return {check.name: check.status for check in checks_of(sources)}


def test_rolling_follows_a_profile_that_one_solution_cannot(planted):
    data = planted(runs=480)
    ion = int(data.profiles["C"].to_numpy().argmax())
    growth = np.linspace(0, 1, 480) * data.profiles["C"].iloc[ion]
    data.values.iloc[:, ion] += growth * data.series[:, 2]
    keys = {"anchors": data.profiles[["A", "B"]], "a": 0.02}
    one = apportion(data.values, data.errors, 3, **keys, **QUICK)
    rolled = apportion(data.values, data.errors, 3, **keys, **ROLLING)
    assert rolled["q"].sum() / rolled["q_expected"].sum() < 1.2 < one["q"] / one["q_expected"]
    truth = ((data.profiles["C"].iloc[ion] + growth) / (1 + growth))[48::96]
    assert rolled["window_profile"].values[:, 2, ion] == pytest.approx(truth, rel=0.08)
    assert statuses(rolled)["PMF coverage"] == "pass"


def test_fits_that_miss_a_criterion_are_dropped_and_counted(planted):
    data = planted(runs=480)
    tracer = np.r_[data.series[:192, 0], data.series[192:, 1]]
    keys = {
        "anchors": data.profiles[["A"]],
        "tracers": pd.DataFrame({"BC": tracer}, data.values.index),
    }
    criterion = {"factor": "A", "tracer": "BC", "at_least": 0.7}
    sources = apportion(data.values, data.errors, 3, **keys, **ROLLING, criteria=[criterion])
    assert sources["kept"].values.tolist() == [4, 4, 0, 0, 0] and sources["missed"].sum() == 12
    assert sources["series"][0].notnull().values.tolist() == [True] * 192 + [False] * 288
    assert statuses(sources)["PMF coverage"] == "fail"
    with pytest.raises(IonmillError, match=r"kept none of its 20 fits: .* 20 miss A: r with BC"):
        apportion(
            data.values, data.errors, 3, **keys, **ROLLING, criteria=[criterion | {"at_least": 2}]
        )


@pytest.mark.parametrize(("runs", "status"), [(0, "pass"), (192, "fail")])
def test_free_factors_that_change_places_are_found(planted, runs, status):
    """In the first runs, the ion that orders the factors belongs to the other one."""
    data = planted(runs=384, factors=2)
    owner = (np.arange(384) < runs).astype(int)
    data.values[44.0] += 0.3 * data.series[np.arange(384), owner]
    assert statuses(apportion(data.values, data.errors, 2, **ROLLING))["PMF order"] == status
