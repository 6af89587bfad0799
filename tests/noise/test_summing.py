"""The quick look for noise that is not white must not change a weighted sum."""

import numpy as np
import pytest

from pulsemorph.model.engines.fourier import delayed
from pulsemorph.noise import summing


@pytest.mark.parametrize("noise", ["white", "red channels", "a line", "all red", "undispersed"])
def test_the_quick_look_agrees_with_the_full_measurement(rng, monkeypatch, noise):
    rows = rng.normal(size=(6, 256, 128)) * rng.uniform(1, 3, (256, 1))
    rows += 5 * np.exp(-0.5 * ((np.arange(128) - 40) / 3) ** 2) * rng.uniform(0.5, 2, (6, 1, 1))
    rows[2, 7] = np.nan
    turns = np.linspace(-1, 2, 256)
    wave = np.cumsum(rng.normal(size=(256, 128)), axis=1)
    if noise == "red channels":
        rows[1, ::20] += 10 * wave[::20]
    elif noise == "a line":
        rows[1, 9] += 30 * np.sin(2 * np.pi * 50 * np.arange(128) / 128)
    elif noise == "all red":
        rows[1] += 0.3 * wave
    elif noise == "undispersed":
        rows[1] += np.fft.irfft(
            np.fft.rfft(0.1 * wave[0]) * np.exp(2j * np.pi * np.outer(turns, range(65)))
        )
    arguments = rows.astype(np.float32), delayed(-turns, 63)
    quick = summing.weighted_sum(*arguments).profiles(128)
    monkeypatch.setattr(summing, "_LEAST_TO_SCREEN", np.inf)
    full = summing.weighted_sum(*arguments).profiles(128)
    # The noise of the sum is 0.4 to 1.2.
    assert np.std(quick - full) < 0.02
    assert np.std(quick - full, axis=1).max() < 0.15
