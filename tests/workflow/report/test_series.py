import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ionmill.workflow.report.series import Line, Plot, packed, points_per_line, thinned


def line(size, seed=0, flagged=0.2):
    random = np.random.default_rng(seed)
    qc = (random.random(size) < flagged).astype(np.int32)
    return Line("", 1.4e9 + 30.0 * np.arange(size), random.normal(size=size), qc)


@given(st.integers(1, 3000), st.integers(8, 500), st.sampled_from([0, 0.001, 0.5, 1]))
def test_thinning_keeps_real_records_and_the_extremes_of_good_and_flagged(size, limit, flagged):
    whole = line(size, size, flagged)
    thin = thinned(whole, limit)
    assert min(size, limit // 2 - 3) <= len(thin.x) <= limit
    assert (np.diff(thin.x) > 0).all()
    assert (whole.y[np.searchsorted(whole.x, thin.x)] == thin.y).all()
    for qc in np.unique(whole.qc):
        assert np.ptp(thin.y[thin.qc == qc]) == np.ptp(whole.y[whole.qc == qc])


def test_a_missions_series_leave_half_of_25_mb_to_the_rest_of_the_page():
    lines = [line(500), *[line(400_000)] * 4]
    plot = Plot("", "", "", "", True, False, {}, lines)
    limit = points_per_line([plot])
    assert limit == (800_000 - 500) // 4
    assert len(json.dumps(packed(plot, limit))) < 12.5 * 2**20
