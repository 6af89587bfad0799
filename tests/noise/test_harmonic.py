"""The noise model against noise whose covariance is known."""

import numpy as np
import pytest

from pulsemorph.model.engines.fourier import delayed
from pulsemorph.noise.harmonic import HarmonicNoise

CHANNELS, COUNT = 32, 127
TURNS = np.linspace(0, 0.3, CHANNELS)
UNDISPERSED = delayed(TURNS, COUNT)


def draw(rng, *size):
    return rng.normal(size=size) + 1j * rng.normal(size=size)


def test_white_noise_stays_white(rng):
    levels = np.geomspace(1, 100, CHANNELS)
    models = [
        HarmonicNoise.measure(draw(rng, CHANNELS, COUNT) * levels[:, None] ** 0.5, TURNS)
        for _ in range(50)
    ]
    assert np.mean([each.white / levels for each in models]) == pytest.approx(1, abs=0.01)
    assert np.mean([each.variance > each.white[:, None] for each in models]) < 0.01
    assert sum(len(each.modes) for each in models) <= 1


def test_red_channels_and_lines_are_measured(rng):
    variance = np.ones((CHANNELS, COUNT))
    variance[::2] += 1000 / np.arange(1, COUNT + 1) ** 2
    variance[1, 40] = 1e4
    noise = HarmonicNoise.measure(draw(rng, CHANNELS, COUNT) * variance**0.5, TURNS)
    assert np.mean(variance[::2] / noise.variance[::2]) == pytest.approx(1, abs=0.15)
    assert noise.variance[1, 40] > 100
    assert np.median(noise.variance[1::2, :8]) < 1.3


def test_the_woodbury_identity_inverts_the_covariance(rng):
    pattern = np.linspace(0.2, 2, CHANNELS)[:, None]
    series = 30 * draw(rng, COUNT) / np.arange(1, COUNT + 1)
    own = draw(rng, CHANNELS, COUNT)
    noise = HarmonicNoise.measure(data := own + pattern * series * UNDISPERSED, TURNS)
    assert len(noise.modes) == 1
    solved = noise.solve(data * noise.scale) * noise.scale
    modes = noise.modes[..., 2]
    covariance = np.diag(noise.variance[:, 2]) + modes.T @ modes.conj()
    np.testing.assert_allclose(solved[:, 2], np.linalg.solve(covariance, data[:, 2]), atol=1e-9)
    assert np.std((solved * noise.variance - own)[:, :8]) < 0.05 * np.std((data - own)[:, :8])
