"""The errors to publish, and errors where the weights are not those of the true noise."""

import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation import single_fits
from benchmarks.validation.interference import red
from tests.pulses import ONE, assert_recovers, burst


@pytest.mark.parametrize("arrivals", [0.05, [0.05, 0.08]])
def test_they_are_the_formal_errors_for_a_plain_pulse(arrivals):
    fit = burst(period=0.2, nchan=32, arrival_time=arrivals).fitburst.fit()
    assert fit.dm_total_err == fit.dm_err
    assert fit.scattering_timescale_total_err == fit.scattering_timescale_err


def test_they_hold_the_pull_of_an_undetected_tail():
    fit = burst(scattering_timescale=0.0).fitburst.fit()
    assert 2 * fit.dm_total_err > abs(fit.dm_at_scattering_upper - fit.dm) > 2 * fit.dm_err


def test_they_cover_a_lopsided_pulse():
    miss, error = single_fits.scattered_shape("shoulder", 0.015, 150, 0)
    assert 0.1 < abs(miss) < 2 * error


def test_correlated_samples_raise_the_errors():
    da = single_fits.spoiled("smoothed", False, 200, 0)
    auto, white = (da.fitburst.fit(noise_model=name, **ONE) for name in ("auto", "white"))
    assert auto.dm_err > 1.3 * white.dm_err
    assert float(da.fitburst.scan(auto, dm=11).dm_err) == pytest.approx(float(auto.dm_err), rel=0.1)
    assert burst().fitburst.fit(**ONE).noise_factor == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_tail_that_leaves_little_off_pulse_does_not_raise_them(seed):
    da = burst(period=0.577, nbin=256, scattering_timescale=0.05, dm=100, seed=seed)
    assert da.fitburst.fit(**ONE).noise_factor == 1


@pytest.mark.slow
def test_scans_and_samples_of_an_unweighted_fit(rng):
    da = burst(nchan=16, snr=None)
    noise = 0.02 * np.geomspace(6, 1, 16)[:, None]
    da = da + noise * rng.normal(size=da.shape)
    fit = da.fitburst.fit(weighted=False, **ONE)
    assert float(da.fitburst.scan(fit, dm=11).dm_err) == pytest.approx(float(fit.dm_err), rel=0.05)
    drawn = da.fitburst.sample(fit, draws=900, tune=50, seed=0).posterior
    assert float(drawn.dm.std()) == pytest.approx(float(fit.dm_err), rel=0.12)


@pytest.mark.parametrize("seed", range(2))
def test_red_noise_does_not_shorten_a_long_tail(seed):
    rng, pulse = np.random.default_rng(seed), {"scattering_timescale": 0.02, "ref_freq": 1000}
    dms = {"dm": 700, "dm_incoherent": 700, "dm_coherent": 700}
    da = pm.simulate(freq=np.linspace(900, 1680, 16), period=0.19, snr=None, **dms, **pulse)
    da = da * 260 / np.linalg.norm(da) + rng.normal(size=da.shape) + 8 * red(rng, da.shape)
    fit = da.fitburst.fit(components=1, free="scattering_index", ref_freq=1000)
    assert fit.attrs["interference_subtracted"]
    assert_recovers(fit, {"dm": 700, "scattering_timescale": 0.02, "scattering_index": -4}, 3)
    assert float(da.fitburst.scan(fit, dm=7).dm_err) == pytest.approx(float(fit.dm_err), rel=0.15)
