"""The compiled estimates of a channel's level and of its excess, against plain NumPy."""

import numpy as np
import pytest

from pulsemorph.noise.correlated import clipped_mean, excess_by_octave, harmonic_variance


def test_a_clipped_mean_is_hardly_moved_by_a_line(rng):
    power = rng.exponential(size=(2, 3, 101))
    power[0, :, 7] = 300
    expected = power.mean(axis=-1)
    for _ in range(3):
        expected = np.minimum(power, 6 * expected[..., None]).mean(axis=-1)
    np.testing.assert_allclose(clipped_mean(power), expected)
    assert clipped_mean(power).max() < 1.4


def test_no_octave_of_a_red_row_is_quieter_than_a_faster_one():
    ratio = np.ones((3, 32))
    ratio[1, 8:16], ratio[2, 20] = 10, 13
    expected = np.ones((3, 32))
    expected[1, :16], expected[2, 20] = 10 * (1 + 1 / 8), 13
    np.testing.assert_allclose(excess_by_octave(ratio), expected)


@pytest.mark.parametrize("given", [None, np.full(200, 4.0)])
def test_an_excess_too_slight_for_one_channel_is_seen_in_all(rng, given):
    power = 4 * rng.exponential(size=(200, 64))
    power[:, 4:8] *= 1.7
    white, variance = harmonic_variance(power, given)
    assert np.median(white) == pytest.approx(4, rel=0.03)
    assert np.median(variance[:, 4:8]) == pytest.approx(4 * 1.7, rel=0.1)
    assert np.mean(variance[:, 8:] == white[:, None]) > 0.98
