import numpy as np
import pytest

from pulsemorph.errors import ParameterError
from pulsemorph.spectra.resampling.dedisperse import dedisperse
from pulsemorph.spectra.resampling.rebin import rebin
from tests.spectra.pulses import band, burst, folded, moments


def test_means_and_metadata(rng):
    da = folded(dm_incoherent=100, dm_coherent=20).copy(data=rng.normal(size=(16, 256)))
    out = rebin(da, freq=4, phase=8)
    np.testing.assert_allclose(out, da.values.reshape(4, 4, 32, 8).mean(axis=(1, 3)))
    np.testing.assert_allclose(out.freq, band(4))
    np.testing.assert_allclose(out.phase, (np.arange(32) + 0.5) / 32)
    np.testing.assert_allclose(out.channel_width, 100)
    assert (out.dm_incoherent, out.dm_coherent) == (100, 80)
    assert not {"freq_offset", "time_offset", "noise"} & set(out.coords)


def test_masked_channels_move_the_centroid(rng):
    da = burst().copy(data=rng.normal(size=(16, 256)))
    da[0] = da[4:8] = da[9, 3] = np.nan
    out = rebin(da, freq=4)
    np.testing.assert_allclose(out, da.coarsen(freq=4).mean())
    np.testing.assert_allclose(out.freq_offset, [12.5, 0, 0, 0])
    np.testing.assert_allclose(rebin(out, freq=2).freq_offset, [-37.5, 0])


def test_weights_and_noise(rng):
    noise = np.tile([1.0, 3.0], 8)
    da = burst(noise=noise).copy(data=rng.normal(size=(16, 256)) * noise[:, None])
    np.testing.assert_allclose(rebin(da, freq=2), 0.9 * da.values[::2] + 0.1 * da.values[1::2])
    out = rebin(da, freq=2, time=4)
    np.testing.assert_allclose(out.noise, np.sqrt(0.9 / 4))
    np.testing.assert_allclose(out.freq_offset, -10)
    assert out.values.std() == pytest.approx(out.noise.values[0], rel=0.1)


def test_time_offsets_broaden_nothing():
    width = 1.5 / 256
    out = rebin(dedisperse(burst(dm=10, width=width), 10), freq=8)
    mean, spread = moments(out.sel(time=slice(0.36, 0.44)))
    np.testing.assert_allclose(mean, 0.4, atol=1e-6)
    np.testing.assert_allclose(spread, width, rtol=1e-3)


def test_unequal_baselines_leave_no_step_where_a_channel_ends(rng):
    values = rng.normal(size=(16, 256)) + rng.uniform(50, 150, (16, 1))
    out = rebin(dedisperse(burst().copy(data=values), 10), freq=4)
    assert abs(out - out.mean("time")).max() < 4.5


@pytest.mark.parametrize("absent", [[14, 15], [5], [1, 2, 9]])
def test_absent_channels_count_as_masked(absent):
    da = folded(dm=3)
    masked = da.copy()
    masked[absent] = np.nan
    out, expected = rebin(da.drop_isel(freq=absent), freq=4), rebin(masked, freq=4)
    for name in ("freq", "freq_offset", "channel_width"):
        np.testing.assert_allclose(out[name], expected[name])
    np.testing.assert_allclose(out, expected)


def test_no_group_straddles_a_wide_gap():
    out = rebin(folded().drop_isel(freq=range(4, 11)).isel(freq=slice(8)), freq=4)
    np.testing.assert_allclose(out.freq, [450, 725])


def test_left_over_samples_are_dropped():
    out = rebin(burst(), time=5)
    np.testing.assert_allclose(out.time, (np.arange(51) + 0.5) * 5 / 256)


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ({"phase": 3}, "1, 2, 4"),
        ({"time": 2}, "phase=2"),
        ({"freq": 0}, "whole"),
        ({"freq": 1.5}, "whole"),
        ({"freq": 17}, "1 to 16"),
        ({"phase": 256}, "1 to 128"),
    ],
)
def test_a_bad_factor_is_refused(factors, cause):
    with pytest.raises(ParameterError, match=cause):
        rebin(folded(), **factors)
