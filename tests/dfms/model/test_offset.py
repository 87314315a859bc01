import numpy as np
import pytest

from ionmill.dfms.model.instrument import HOT, Readout
from ionmill.dfms.model.offset import OffsetModel

PIXELS = np.arange(1, 513)
RANGES = [(10, 180), (380, 500)]


def readouts(count):
    offset = 51_000 - PIXELS + 0.003 * PIXELS**2
    return np.random.default_rng(0).normal(offset, 31, (count, 2, 512)).astype(np.float32)


def test_the_offset_is_numpys_cubic_and_a_step_shows():
    counts, model = readouts(150), OffsetModel(RANGES)
    counts[0, 0, 90:] += 150
    counts[1, 1, 280:] += 600
    signal, noise, step = model.remove(counts, np.array([2.0]))
    one = counts[5, 1].astype(float)
    cubic = np.polynomial.Polynomial.fit(PIXELS[model.used], one[model.used], 3)
    np.testing.assert_allclose(signal[5, 1], 2 * (one - cubic(PIXELS)), atol=1e-3)
    assert noise[2:].mean() == pytest.approx(62, rel=0.01)
    assert np.argwhere(step > 7).tolist() == [[0, 0], [1, 1]]


def test_a_bad_pixel_reaches_neither_the_cubic_nor_the_signal():
    readout, counts = Readout(), readouts(3)
    readout.faults[0, [0, 100, 101, 280]] = HOT
    model, corrupt = OffsetModel(RANGES, readout), counts + 1e6 * ~readout.good
    for ours, clean in zip(*(model.remove(c, np.ones(1)) for c in (corrupt, counts)), strict=True):
        np.testing.assert_allclose(ours, clean, atol=0.01)
