"""Single fits in interference, and trains of pulses that could pass for it."""

import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation import single_fits
from benchmarks.validation.interference import red
from tests.pulses import TRUTH, assert_recovers, burst


def test_blanked_stretches_are_masked_as_samples():
    da = burst()
    da.values[30:40, 10:140] = 0
    fit = da.fitburst.fit(ref_freq=600)
    assert fit.n_samples == da.size - 1300
    assert_recovers(fit, TRUTH)


def test_a_bright_scintle_in_another_component_is_no_blip():
    three = {"arrival_time": [0.045, 0.056, 0.068], "spectral_index": [3, 0, -3]}
    pulse = {"burst_width": [1.5e-3, 2e-3, 1.5e-3], "scattering_timescale": 2e-3, "snr": 120}
    da = pm.simulate(nchan=128, scintillation_bandwidth=8, seed=1, **three, **pulse)
    assert da.fitburst.fit().n_samples == da.size


def test_a_blip_is_masked_as_samples():
    da = burst()
    da.values[60:62, 120:124] += 15 * float(da.diff("time").std())
    fit = da.fitburst.fit(ref_freq=600)
    assert fit.n_components == 1
    assert fit.channel_noise.notnull().all()
    assert da.size - 100 < fit.n_samples < da.size
    assert float(da.fitburst.scan(fit, dm=9).dm_err) == pytest.approx(float(fit.dm_err), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["red channels", "undispersed ripple"])
def test_a_folded_pulse_under_interference(kind):
    da = single_fits.spoiled(kind, True, 60, 1)
    fit = da.fitburst.fit()
    assert abs(fit.dm - 30) < 3 * fit.dm_total_err < 0.6
    assert da.fitburst.scan(fit, dm=9).dm_err == pytest.approx(float(fit.dm_err), rel=0.3)
    assert single_fits.spoiled(kind, True, 0, 1).fitburst.fit().status == "no pulse"


def test_a_train_of_pulses(rng):
    arrivals = np.linspace(0.02, 0.58, 12) + rng.normal(0, 0.005, 12)
    time = np.arange(600) * 1e-3
    da = burst(nchan=16, time=time, arrival_time=arrivals, scattering_timescale=0.0, snr=80)
    fit = da.fitburst.fit(scattering=False, spectrum="rpl")
    assert fit.n_components == 12
    assert_recovers(fit, {"arrival_time": arrivals, "dm": TRUTH["dm"]})


def fit_of(shared, name, **reading):
    return pm.open_spectrum(shared / "data" / name, **reading).fitburst.clean().fitburst.fit()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dm"), [("J0738-4042", 160.6), ("J1243-6423", 297.25), ("J1644-4559", 477.5)]
)
def test_real_pulsars_in_interference(shared, name, dm):
    fit = fit_of(shared, f"interference/{name}_iar.ar")
    assert fit.status == "ok"
    assert abs(fit.dm - dm) < 3 * fit.dm_total_err < 15


@pytest.mark.slow
@pytest.mark.parametrize("name", ["J1326-5859", "J1709-1640", "J0846-3533"])
def test_real_interference_is_no_pulse(shared, name):
    assert fit_of(shared, f"interference/{name}_iar.ar").status == "no pulse"


@pytest.mark.slow
def test_real_bursts_in_interference(shared):
    injected = fit_of(shared, "interference/injected_parkes.fil", dm=100)
    assert injected.n_components == 1
    assert_recovers(injected, {"dm": 100, "burst_width": 2e-3})
    assert_recovers(fit_of(shared, "interference/blanked_channels.nc"), {"dm": 100})
    pulse = fit_of(shared, "interference/pulse_meertrap.nc")
    assert float(pulse.mean_fluence) == pytest.approx(0.0145, rel=0.2)


def test_a_real_train(shared):
    fit = fit_of(shared, "bursts/GPM1839-10_mwa_train.nc")
    assert fit.n_components >= 5
    assert_recovers(fit, {"dm": 273.5})


@pytest.mark.parametrize("kind", ["impulses", "blips"])
def test_interference_in_a_burst_window_is_no_pulse(kind):
    fit = single_fits.spoiled(kind, False, 0, 4).fitburst.fit()
    assert fit.status == "no pulse"
    assert fit.dm_total_err.isnull()


def test_a_brighter_impulse_does_not_take_over_a_burst():
    assert abs(single_fits.pull_in_interference("impulses", False, 60, 7)) < 3


@pytest.mark.parametrize("cycles", [3.3, 9.0])
def test_a_bright_ripple_in_every_channel_is_no_pulse(cycles):
    noise = pm.simulate(nchan=32, snr=1e-3, seed=2)
    ripple = np.sin(2 * np.pi * cycles * np.linspace(0, 1, noise.sizes["time"]))
    assert (noise / noise.std() + 3 * ripple).fitburst.fit().status == "no pulse"


@pytest.mark.parametrize("seed", range(3))
def test_a_random_walk_in_every_channel_is_no_pulse(seed):
    noise, walk = pm.simulate(nchan=32, snr=1e-3, seed=9), red(np.random.default_rng(seed), (162,))
    assert (noise / noise.std() + 30 * walk).fitburst.fit().status == "no pulse"


def test_faint_components_that_fill_the_window_are_found():
    train = {"arrival_time": np.linspace(0.015, 0.13, 5), "scattering_timescale": 6e-3}
    assert pm.simulate(nchan=32, snr=28, seed=3, **train).fitburst.fit().status == "ok"


@pytest.mark.parametrize("seed", [3, 26, 39])
def test_a_crowd_of_scattered_pulses_is_no_ripple(seed):
    assert single_fits.crowd_is_found(seed)


def test_a_bright_drift_of_the_baseline_is_no_pulse():
    assert not single_fits.ripple_is_found(1099)


@pytest.mark.parametrize("fix", [None, {"scattering_index": -4}])
def test_a_tail_that_outlasts_the_window_is_no_drift(fix):
    pulse = {"scattering_timescale": 0.25, "arrival_time": 0.03}
    da = pm.simulate(nchan=32, snr=300, seed=1, **pulse)
    assert_recovers(da.fitburst.fit(ref_freq=600, fix=fix), pulse)


@pytest.mark.parametrize("seed", [2, 5, 8])
def test_a_lopsided_ripple_is_no_crowd_of_scattered_pulses(seed):
    assert not single_fits.ripple_is_found(seed)
