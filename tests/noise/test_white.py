import numpy as np
import pytest

from pulsemorph.noise.white import NEIGHBOURS, estimate_noise
from tests.spectra.pulses import band, profiles


@pytest.mark.parametrize("peak", [0, 3, 300])
@pytest.mark.parametrize("shape", [{"width": 0.004}, {"tau": 0.05}, {"dm": 5}])
def test_a_pulse_does_not_bias_the_noise(rng, peak, shape):
    values = 1000 + peak * profiles(band(256), **shape) + rng.normal(size=(256, 256))
    assert estimate_noise(values).mean() == pytest.approx(1, abs=0.03)


def test_each_channel_has_its_own_noise(rng):
    sigma = rng.uniform(1, 5, 70)
    values = sigma[:, None] * rng.normal(size=(70, 1024))
    np.testing.assert_allclose(estimate_noise(values), sigma, rtol=0.12)


def test_masked_and_constant_rows(rng):
    values = rng.normal(size=(40, 256))
    values[0], values[1], values[2, 100:150] = np.nan, 7, np.nan
    noise = estimate_noise(values)
    assert np.isnan(noise[:2]).all()
    np.testing.assert_allclose(noise[2:], 1, rtol=0.15)


def test_splitting_at_a_group_changes_nothing(rng):
    values = rng.normal(size=(100, 128))
    parts = [estimate_noise(part) for part in np.split(values, [NEIGHBOURS])]
    np.testing.assert_allclose(np.concatenate(parts), estimate_noise(values), rtol=1e-6)


def test_sparse_one_bit_data(rng):
    values = (rng.random((64, 4096)) < 0.02).astype(np.uint8)
    assert np.median(estimate_noise(values)) == pytest.approx(0.14, rel=0.06)


@pytest.mark.parametrize("peak", [1e3, 1e4])
def test_a_bright_pulse_with_no_off_pulse_region(rng, peak):
    values = peak * np.sin(np.linspace(0, 2 * np.pi, 256)) + rng.normal(size=(1, 256))
    assert estimate_noise(values)[0] == pytest.approx(1, rel=0.3)


def test_infinite_samples_and_combs_of_masks(rng):
    values = rng.normal(size=(32, 512))
    values[3, 7], values[5, ::2] = np.inf, np.nan
    np.testing.assert_allclose(estimate_noise(values), 1, rtol=0.15)


def test_loud_channels_do_not_raise_their_quiet_neighbours(rng):
    true = np.where(np.arange(64) % 8, 1.0, 100.0)
    ratio = estimate_noise(true[:, None] * rng.normal(size=(64, 256))) / true
    assert np.median(ratio) == pytest.approx(1, abs=0.03)
