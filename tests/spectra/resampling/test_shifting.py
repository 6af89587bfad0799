import numpy as np
import pytest

from pulsemorph.spectra.resampling.shifting import phase_ramp, resample, rotate, slide


@pytest.mark.parametrize("nsample", [2, 15, 64])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_whole_rotation_is_a_roll(rng, nsample, dtype):
    values = rng.normal(size=(3, nsample)).astype(dtype)
    steps = [1, -5, 1_000_003]
    moved = rotate(values, steps)
    assert moved.dtype == dtype
    expected = [np.roll(row, -step) for row, step in zip(values, steps, strict=True)]
    np.testing.assert_allclose(moved, expected, atol=1e-5)
    np.testing.assert_array_equal(slide(values, steps, periodic=True), expected)


def test_the_ramp_is_the_exponential():
    samples = np.array([0.3, -700.25])
    expected = np.exp(2j * np.pi * samples[:, None] * np.arange(513) / 1024)
    np.testing.assert_allclose(phase_ramp(samples, 1024), expected, atol=1e-6)
    np.testing.assert_allclose(phase_ramp(samples, 1024, complex), expected, atol=1e-11)


def test_sliding_does_not_wrap():
    moved = slide(np.arange(3.0), [1, -1, 1e30], periodic=False)
    np.testing.assert_array_equal(moved, [[1, 2, np.nan], [np.nan, 0, 1], [np.nan] * 3])


def test_resampling_keeps_the_mask_and_does_not_ring():
    values = np.arange(64.0)[None] + 100
    values[0, 30] = np.nan
    moved = resample(values, np.array([2.25]), periodic=False)[0]
    assert np.flatnonzero(np.isnan(moved)).tolist() == [28, 62, 63]
    assert np.nanmax(abs(moved - (np.arange(64) + 102.25))) < 0.2
