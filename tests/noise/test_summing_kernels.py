"""Each kernel of a weighted sum, against a plain NumPy statement of it."""

import numpy as np
import pytest

from pulsemorph.noise import summing_kernels as kernels

pytestmark = pytest.mark.parametrize("real", [np.float32, np.float64])

NCHAN, INNER = 21, slice(1, 38)
CHANNELS = np.array([0, 3, 4, 20])


def harmonics(rng, real, *shape):
    return rng.standard_normal((*shape[:-1], 2 * shape[-1]), real).view(np.result_type(real, 1j))


def assert_close(actual, expected, real):
    tolerance = 8 * np.finfo(real).eps * np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def test_moments(rng, real):
    rows, shares = harmonics(rng, real, 5, NCHAN, 39), rng.random((5, NCHAN), real)
    mean, squares = np.zeros((2, NCHAN, 74), real)
    kernels.add_moments(rows.view(real), shares, mean, squares)
    parts = rows[..., INNER].view(real)
    assert_close(mean, np.sum(shares[..., None] * parts, axis=0), real)
    assert_close(squares, np.sum(shares[..., None] * parts**2, axis=0), real)


def test_subtracting_the_pulse(rng, real):
    row, (matched, pulse) = harmonics(rng, real, NCHAN, 39), harmonics(rng, real, 2, NCHAN, 37)
    flux, residual = np.zeros(NCHAN), np.empty((len(CHANNELS), 37), row.dtype)
    kernels.subtract_pulse(
        row.view(real), CHANNELS, matched.view(real), pulse.view(real), flux, residual.view(real)
    )
    expected = np.vecdot(matched, row[:, INNER]).real * np.isin(range(NCHAN), CHANNELS)
    assert_close(flux, expected, real)
    assert_close(residual, (row[:, INNER] - expected[:, None] * pulse)[CHANNELS], real)


def test_power(rng, real):
    residual = harmonics(rng, real, NCHAN, 37)
    power, fast, has_line = np.empty((NCHAN, 37), real), np.empty(NCHAN), np.empty(NCHAN, bool)
    kernels.measure_power(residual.view(real), 4.0, power, fast, has_line)
    expected = np.abs(residual) ** 2 / 2
    assert_close(power, expected, real)
    assert_close(fast, expected[:, 18:].mean(axis=1), real)
    assert 0 < has_line.sum() < NCHAN
    np.testing.assert_array_equal(has_line, expected.max(axis=1) > 4 * fast)


def test_sums_with_the_dispersion_put_back(rng, real):
    residual, form = harmonics(rng, real, len(CHANNELS), 37), harmonics(rng, real, NCHAN, 37)
    weights, band = rng.random(len(CHANNELS), real), np.array([0, 0, 0, 2])
    sums = np.zeros((3, 37), residual.dtype)
    kernels.add_dispersed(
        residual.view(real), form.view(real), CHANNELS, weights, band, sums.view(real)
    )
    members = band == np.arange(3)[:, None]
    assert_close(sums, members * weights @ (residual * form[CHANNELS].conj()), real)
