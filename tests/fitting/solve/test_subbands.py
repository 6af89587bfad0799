"""The compiled packing and stacking of channels, against plain NumPy."""

import numpy as np
import pytest

from pulsemorph.fitting.likelihood.subbands import SubbandPlan, quantile
from pulsemorph.model.engines.analytic.packing import from_lanes
from pulsemorph.model.engines.base import whitened
from pulsemorph.model.grid import Grid

CHANNELS, SAMPLES = 21, 13


@pytest.fixture
def values(rng):
    values = rng.normal(5, 2, (CHANNELS, SAMPLES))
    values[rng.random(values.shape) < 0.1] = np.nan
    return values


def test_whitening_packs_each_channel_about_its_mean(rng, values):
    weight = rng.uniform(0.5, 2, CHANNELS)
    weight[3] = 0
    packed, (level, count, power, span) = whitened(values, weight, True, SAMPLES + 2)
    live, mean = weight > 0, np.nanmean(values, axis=1)
    expected = np.full((len(packed) * packed.shape[2], SAMPLES + 2), np.nan)
    expected[np.flatnonzero(live), :SAMPLES] = ((values - mean[:, None]) * weight[:, None])[live]
    np.testing.assert_allclose(from_lanes(packed, len(expected)), expected, atol=1e-6)
    np.testing.assert_allclose(level, mean * live)
    np.testing.assert_array_equal(count, np.isfinite(values).sum(axis=1) * live)
    np.testing.assert_allclose(power, np.nansum(expected[:CHANNELS] ** 2, axis=1), rtol=1e-6)
    np.testing.assert_array_equal(span, np.nanmax(values, axis=1) - np.nanmin(values, axis=1))


@pytest.mark.parametrize("folded", [False, True])
def test_stacking_moves_each_channel_and_counts_what_is_missing(rng, values, folded):
    weight = rng.uniform(0.5, 2, CHANNELS) * (np.arange(CHANNELS) != 4)
    group, shift = np.arange(CHANNELS) // 7, np.repeat([0, 0, 2, -3, 15, -30, 1], 3)
    bands = np.ones(3)
    grid = Grid(bands, bands, bands, bands, 1.0, SAMPLES, folded, 0.0, 0.0, 1.0)
    packed, _ = whitened(values, weight, False, SAMPLES)
    expected = np.zeros((2, 3, SAMPLES))
    for row, w, band, lag in zip(values, weight, group, shift, strict=True):
        source = np.arange(SAMPLES) + lag
        moved = np.where(folded | (source == source % SAMPLES), row[source % SAMPLES], np.nan)
        expected[:, band] += w**2 * np.array([np.nan_to_num(moved), np.isnan(moved)])
    plan = SubbandPlan(grid, 0.0, bands, bands, weight, group, shift)
    np.testing.assert_allclose(plan.add(packed, packed), expected, atol=1e-4)


@pytest.mark.parametrize("share", [0, 0.08, 0.5, 1])
@pytest.mark.parametrize("count", [1, 2, 25])
def test_quantile_is_that_of_numpy(rng, share, count):
    values = rng.normal(size=(3, count))
    np.testing.assert_allclose(quantile(values, share), np.quantile(values, share, axis=1))
