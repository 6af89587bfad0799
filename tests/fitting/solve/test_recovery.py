"""Fits find the truth, in every mode."""

import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation import trials
from tests.pulses import ONE, TRUTH, assert_recovers, assert_same_fit, burst

SHAPE = {
    name: TRUTH[name] for name in ("dm", "scattering_timescale", "arrival_time", "burst_width")
}


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("baseline", [True, False])
@pytest.mark.parametrize("spectrum", ["rpl", "gain", "per-channel"])
def test_every_mode_recovers_the_pulse(spectrum, baseline, weighted, rng):
    da = burst() + baseline * rng.uniform(-1e6, 1e6, (128, 1))
    fit = da.fitburst.fit(spectrum=spectrum, baseline=baseline, weighted=weighted)
    assert_recovers(fit, TRUTH if spectrum == "rpl" else SHAPE)
    residual = da.fitburst.residual(fit) / fit.channel_noise
    assert float((residual**2).sum()) == pytest.approx(float(fit.chi2), abs=0.5)
    assert fit.dof == 128 * (162 - baseline - (spectrum != "rpl")) - (7 if spectrum == "rpl" else 4)
    assert float(fit.snr) == pytest.approx(150 if baseline else 157, rel=0.04)


@pytest.mark.parametrize("name", ["scattered", "smeared"])
@pytest.mark.parametrize("free", [False, True])
def test_simpulse_bursts_are_recovered(shared, name, free):
    settings = {"free": ["scattering_index"]} if free else {}
    pulls = trials.simpulse(shared / "reference" / f"simpulse-{name}.nc", 200, 1, 0, **settings)
    assert len(pulls) == 4 + free
    assert np.abs(pulls).max() < 3


@pytest.mark.slow
def test_folded_pulses_are_unbiased_at_any_phase_and_tail():
    cases = [
        (tau, phase) for tau in (0.005, 0.03, 0.15, 0.5) for phase in (0, 0.3, 0.7, 0.95, 0.999)
    ]
    pulls = np.array([trials.wrapped(seed, *case) for seed, case in enumerate(cases)])
    assert np.abs(pulls).max() < 4
    assert np.abs(pulls.mean(axis=0)).max() < 3 / np.sqrt(len(cases))


def test_two_period_wrap_is_fitted_without_bias():
    da = burst(period=0.15, scattering_timescale=0.01, wrap="two-period", upsample=(2, 2), snr=500)
    fit = da.fitburst.fit(wrap="two-period", upsample=(2, 2), baseline=False, **ONE)
    assert_recovers(fit, TRUTH | {"scattering_timescale": 0.01})


def test_all_nine_parameters_can_be_free():
    truth = TRUTH | {"dm_index": -2.0, "scattering_index": -3.5}
    fit = burst(snr=1000, **truth).fitburst.fit(free=["dm_index", "scattering_index"])
    assert fit.sizes["cov_i"] == 9
    assert_recovers(fit, truth)


def test_masked_samples_and_uneven_noisy_channels(rng):
    da = burst(freq=np.sort(rng.uniform(400, 800, 100)), snr=None)
    noise = 0.1 * rng.lognormal(0, 0.7, (100, 1))
    da = (da + noise * rng.normal(size=da.shape)).where(rng.random(da.shape) > 0.3)
    da[5, 7], da[9] = np.inf, 3.0
    fit = da.fitburst.fit(ref_freq=600)
    assert_recovers(fit, TRUTH)
    assert fit.channel_noise[9].isnull()
    assert float(np.nanmedian(fit.channel_noise / noise[:, 0])) == pytest.approx(1, abs=0.04)


def test_part_of_a_turn():
    assert_recovers(burst(period=0.2).isel(phase=slice(30, 160)).fitburst.fit(), TRUTH)


def test_noise_free_data_give_the_truth():
    fit = burst(snr=None).fitburst.fit()
    assert fit.n_components == 1
    for name, value in TRUTH.items():
        assert fit[name].item() == pytest.approx(value, rel=2e-3)


@pytest.mark.parametrize("scale", [1e-26, 1e20])
def test_the_datas_units_do_not_matter(scale):
    da = burst()
    fit = (da * scale).fitburst.fit()
    assert_same_fit(fit.assign(amplitude=fit.amplitude - np.log10(scale)), da.fitburst.fit(), 0.02)


@pytest.mark.parametrize("ref_freq", [100.0, 400.1953125, 675.0, 1400.0, 10000.0])
def test_narrow_band_bursts_converge_at_any_reference(ref_freq):
    narrow = {"ref_freq": 400.1953125, "amplitude": -24.2, "scattering_timescale": 0.0}
    da = burst(spectral_index=207, spectral_running=-198, snr=40, **narrow)
    fit = da.fitburst.fit(ref_freq=ref_freq)
    assert_recovers(fit, {"spectral_running": -198, "dm": TRUTH["dm"]})
    assert float(fit.chi2) == pytest.approx(float(da.fitburst.fit().chi2), abs=0.02)


def test_stale_dm_is_found_and_bounds_widen_the_search():
    msp = {"period": 0.01, "arrival_time": 0.003, "burst_width": 2e-4, "scattering_timescale": 0}
    assert_recovers(burst(nchan=512, dm=101.5, **msp).fitburst.fit(), {"dm": 101.5})
    far = burst(nchan=512, dm=112, snr=30, **msp)
    assert "bounds" in far.fitburst.fit().warnings.item()
    assert_recovers(far.fitburst.fit(bounds={"dm": (90, 120)}), {"dm": 112})


def test_a_burst_that_was_never_dedispersed():
    time = np.arange(1500) * 1e-3
    da = burst(time=time, dm=50, dm_incoherent=0, dm_coherent=0, arrival_time=0.4, nchan=256)
    assert_recovers(da.fitburst.fit(), {"dm": 50, "arrival_time": 0.4})


def test_dedispersing_and_rebinning_keep_the_answer():
    da = burst(nchan=256, dm=101, dm_coherent=95, snr=300)
    fit = da.fitburst.dedisperse(101).fitburst.rebin(freq=4, time=2).fitburst.fit(ref_freq=600)
    assert_recovers(fit, SHAPE | {"dm": 101})
    assert float(fit.dm_offset) == pytest.approx(float(fit.dm) - 101)


def test_covariance_is_the_inverse_of_half_the_hessian():
    da = burst(nchan=16).assign_coords(noise=0.1)
    fit = da.fitburst.fit(baseline=False, upsample=(4, 2), **ONE)
    names = list(fit.cov_i.values)
    best = np.array([fit[name].item() for name in names])
    root = np.linalg.cholesky(fit.covariance.values)
    for direction in root.T:
        rises = []
        for sign in 0.03, -0.03:
            moved = dict(zip(names, best + sign * direction, strict=True), ref_freq=600)
            rises.append(float((da.fitburst.residual(moved, upsample=(4, 2)) ** 2).sum()) / 0.01)
        centre = float((da.fitburst.residual(fit) ** 2).sum()) / 0.01
        assert (np.mean(rises) - centre) / 0.03**2 == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_fluence_errors_are_calibrated_with_free_gains():
    mean = float(burst(nchan=32, snr=None).sum("time").mean()) * 0.98304e-3
    fits = [burst(nchan=32, seed=s).fitburst.fit(**ONE | {"spectrum": "gain"}) for s in range(60)]
    pulls = np.array([float((fit.mean_fluence - mean) / fit.mean_fluence_err) for fit in fits])
    assert abs(pulls.mean()) < 0.4
    assert 0.75 < pulls.std() < 1.25


def test_bare_array_with_other_units():
    da = burst()
    bare = pm.from_array(da.values, freq=da.freq.values, time=da.time.values)
    bare = bare.assign_coords(
        freq=("freq", da.freq.values / 1e3, {"units": "GHz"}),
        time=("time", da.time.values * 1e3, {"units": "ms"}),
    )
    bare = bare.reset_coords(drop=True).assign_attrs(dm_incoherent=100, dm_coherent=100)
    fit = bare.fitburst.fit()
    assert_same_fit(fit, da.fitburst.fit())
    assert bare.fitburst.residual(fit).freq.attrs["units"] == "GHz"


@pytest.mark.slow
def test_ordinary_least_squares_has_calibrated_errors_in_uneven_noise(rng):
    clean, noise = burst(nchan=32, snr=None), np.geomspace(0.5, 0.02, 32)[:, None]
    fits = [
        (clean + noise * rng.normal(size=clean.shape)).fitburst.fit(weighted=False, **ONE)
        for _ in range(60)
    ]
    assert 0.75 < np.std([float((fit.dm - TRUTH["dm"]) / fit.dm_err) for fit in fits]) < 1.25
    assert all(fit.residuals_are_noise for fit in fits)


def test_fluence_does_not_depend_on_the_wrap():
    da = burst(period=0.2)
    exact, paper = (da.fitburst.fit(wrap=wrap, **ONE) for wrap in ("exact", "two-period"))
    assert paper.fluence.item() == pytest.approx(exact.fluence.item(), rel=1e-4)
    assert paper.amplitude.item() == pytest.approx(exact.amplitude.item() + np.log10(2), abs=1e-3)
