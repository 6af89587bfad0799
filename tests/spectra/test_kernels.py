"""Each kernel of cleaning, against a plain NumPy statement of it."""

import numpy as np
import pytest

from pulsemorph.spectra import medians
from pulsemorph.spectra.kernels import pulse, statistics
from pulsemorph.spectra.masking import interference
from pulsemorph.spectra.resampling.shifting import rotate, rotate_in_place, rotated_harmonics

LENGTHS = [2, 7, 16, 61, 256]


def noise(rng, *shape):
    return rng.standard_normal(shape, np.float32)


def widened(mask, reach):
    return np.any([np.roll(mask, step, axis=1) for step in range(-reach, reach + 1)], axis=0)


@pytest.mark.parametrize("nrow", [3, 16, 37])
@pytest.mark.parametrize("nsample", [8, 16, 32, 48, 61, 256, 4096])
def test_rotating_in_place(rng, nrow, nsample):
    values, shifts = noise(rng, nrow, nsample), rng.normal(0, 1e5, nrow)
    exact = values.astype(float)
    harmonics = np.empty((nrow, nsample // 2 + 1), np.complex64)
    rotate_in_place(values, shifts, harmonics)
    np.testing.assert_allclose(values, rotate(exact, shifts), rtol=0, atol=4e-6)
    expected = rotated_harmonics(exact, shifts)
    np.testing.assert_allclose(harmonics, expected, rtol=1e-6, atol=4e-6 * nsample**0.5)


def test_rotating_keeps_constant_rows_constant_and_bad_rows_apart(rng):
    values = np.repeat(1e4 * noise(rng, 32, 1), 128, axis=1)
    values[5, 9] = np.nan
    before = values.copy()
    rotate_in_place(values, rng.normal(0, 100, 32), np.empty((32, 65), np.complex64))
    before[5] = np.nan
    np.testing.assert_array_equal(values, before)


@pytest.mark.parametrize("nsample", LENGTHS)
def test_normalising(rng, nsample):
    values, which = 20 * noise(rng, 9, nsample) + 1e6, np.array([7, 0, 3])
    values[3, -1] = np.nan
    rows, variance = np.empty((3, nsample), np.float32), np.empty(3, np.float32)
    sums, expected_sums = np.empty((2, 5, 3))
    statistics.normalise(values, which, rows, variance, sums)
    exact = values[which].astype(float)
    exact -= exact.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(variance, exact.var(axis=1), rtol=1e-6)
    np.testing.assert_allclose(rows, exact / exact.std(axis=1, keepdims=True), atol=1e-6)
    statistics.sum_powers(rows, np.ones(rows.shape, np.uint8), expected_sums)
    np.testing.assert_allclose(sums[:, :2], expected_sums[:, :2], rtol=1e-6, atol=2e-5)


@pytest.mark.parametrize("nsample", LENGTHS)
def test_sums_of_powers(rng, nsample):
    valid = rng.random((4, nsample)) < np.array([[0], [0.5], [0.9], [1]])
    rows, sums = noise(rng, 4, nsample) * valid, np.empty((5, 4))
    statistics.sum_powers(rows, valid.view(np.uint8), sums)
    exact, pairs = rows.astype(float), valid[:, 1:] & valid[:, :-1]
    terms = exact**2, exact**3, valid, np.diff(exact) ** 2 * pairs, pairs
    np.testing.assert_allclose(sums, [term.sum(axis=1) for term in terms], rtol=1e-6, atol=2e-5)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_peak_powers(rng, unit):
    parts, which = unit * noise(rng, 9, 2 * 65), np.array([8, 2, 5])
    scales, bits = np.float32([1, 2, 3]) / unit, np.empty((2, 3), np.int32)
    statistics.peak_powers(parts, which, scales, 3, bits)
    power = np.abs(parts.view(np.complex64)[which].astype(complex) * scales[:, None]) ** 2
    expected = power[:, 1:4].max(axis=1), power[:, 4:].max(axis=1)
    np.testing.assert_allclose(bits.view(np.float32), expected, rtol=1e-6)


@pytest.mark.parametrize("count", [1, 2, 7, 64])
def test_medians(rng, count):
    rows = rng.normal(size=(3, count))
    np.testing.assert_array_equal(medians.row_medians(rows), np.median(rows, axis=1))
    assert medians.median(rows[0]) == np.median(rows[0])


@pytest.mark.parametrize("reach", [2, 7, 60])
def test_sums_of_neighbours(rng, reach):
    rows, which = noise(rng, 60, 33), np.array([0, 1, 4, 20, 25, 26, 59])
    sums = np.empty((len(which), 33), np.float32)
    pulse.sum_neighbours(rows, which, reach, np.empty(33, np.float32), sums)
    apart = abs(np.arange(60) - which[:, None])
    np.testing.assert_allclose(sums, ((apart > 0) & (apart <= reach)) @ rows, atol=1e-5)


@pytest.mark.parametrize("nsample", LENGTHS)
def test_scaling_to_sigmas(rng, nsample):
    rows = noise(rng, 3, nsample) * np.float32([[0], [1], [5]])
    rows[2, 1] = 500
    steps = np.abs(np.diff(rows))
    clipped = np.minimum(steps, 3 * steps.mean(axis=1, keepdims=True))
    expected = rows / np.maximum(0.886 * clipped.mean(axis=1, keepdims=True), 1e-3)
    pulse.to_sigmas(rows)
    np.testing.assert_allclose(rows, expected, rtol=1e-6)


def excess(snr, levels):
    peaks = widened(snr > 4, 1)
    if not levels:
        return peaks
    rest = np.pad(snr * ~peaks, ((0, 0), (0, snr.shape[1] % 2)))
    wide = excess((rest[:, ::2] + rest[:, 1::2]) * np.float32(0.5**0.5), levels - 1)
    return peaks | np.repeat(wide, 2, axis=1)[:, : snr.shape[1]]


@pytest.mark.parametrize(("nsample", "levels"), [(16, 0), (61, 1), (250, 3), (256, 4)])
def test_marking_an_excess(rng, nsample, levels):
    snr = 1.5 * noise(rng, 200, nsample) + np.float32(0.3)
    peaks = np.zeros(snr.shape, bool)
    pulse.mark_excess(snr, levels, np.empty(nsample + 1, np.float32), peaks)
    assert 0 < peaks.mean() < 0.5
    np.testing.assert_array_equal(peaks, excess(snr, levels))


@pytest.mark.parametrize("nsample", [16, 61, 256])
def test_marking_nearby_peaks_and_their_tails(rng, nsample):
    shared = rng.random((500, nsample)) < 1 / nsample
    own = rng.random(shared.shape) < np.linspace(0, 1, 500)[:, None] ** 0.2
    expected = own & widened(shared, nsample // 12)
    for _ in range(nsample):
        expected |= np.roll(expected, 1, axis=1) & own
    marked = np.zeros_like(own)
    pulse.mark_nearby(shared, own, nsample // 12, marked)
    np.testing.assert_array_equal(marked, expected)


def test_any_layout_of_the_samples_gives_the_same_verdict(rng):
    values, freq = noise(rng, 64, 128), np.linspace(400, 800, 64)
    values[9] += 1.2 * np.sin(2 * np.pi * 20 * np.arange(128) / 128)
    frozen = values.copy()
    frozen.flags.writeable = False
    for each in frozen, np.asfortranarray(values), values.astype(">f4"), values.astype(float) + 1e9:
        for harmonics in None, np.fft.rfft(each):
            found = interference.find_bad_channels(each, freq, harmonics=harmonics)
            assert np.flatnonzero(found["ripple"]).tolist() == [9]
