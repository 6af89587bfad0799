"""The automatic choices, and what is said when a fit cannot be trusted."""

import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation import trials
from pulsemorph.fitting.errors.covariance import invert
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.trust_region import Point
from tests.pulses import ONE, TRUTH, assert_recovers, burst


def test_a_plain_pulse_has_no_warning_and_lists_what_was_tried():
    fit = burst().fitburst.fit()
    assert (fit.warnings, fit.spectrum, fit.n_components) == ("", "rpl", 1)
    assert fit.scattering_detected
    assert fit.scattering_timescale_upper.isnull()
    assert set(fit.model_components.values) == {1, 2}
    assert set(fit.model_scattered.values) == {True, False}
    chosen = fit.isel(model=fit.model_chosen.values).squeeze("model")
    assert (chosen.model_chi2, chosen.model_dm) == (fit.chi2, fit.dm)
    assert chosen.model_bic == fit.model_bic.min()


@pytest.mark.parametrize("scintillation", [None, 10.0])
@pytest.mark.parametrize(
    "changes",
    [
        {"arrival_time": [0.03, 0.06, 0.1], "amplitude": [0, -0.4, 0.1]},
        {"arrival_time": [0.05, 0.12], "amplitude": [0, -1.2], "snr": 400},
        {"arrival_time": [0.05, 0.055], "amplitude": [0, -0.3], "scattering_timescale": 0.0},
        {"arrival_time": [0.05, 0.056], "amplitude": [0, -0.3], "snr": 1500},
    ],
    ids=["three", "faint", "blend like a tail", "blend in a tail"],
)
def test_components_are_counted(changes, scintillation):
    fit = burst(scintillation_bandwidth=scintillation, **{"snr": 300} | changes).fitburst.fit()
    assert fit.n_components == len(changes["arrival_time"])
    assert fit.spectrum == ("gain" if scintillation else "rpl")
    assert fit.scattering_detected == ("scattering_timescale" not in changes)
    assert_recovers(fit, {"arrival_time": changes["arrival_time"], "dm": TRUTH["dm"]})


@pytest.mark.parametrize("spectrum", ["auto", "rpl"])
def test_bumps_in_the_spectrum_are_not_components(spectrum):
    fit = burst(scintillation_bandwidth=60.0).fitburst.fit(spectrum=spectrum)
    assert fit.n_components == 1


@pytest.mark.parametrize("seed", range(4))
def test_scintles_are_neither_components_nor_interference(seed):
    two = {"arrival_time": [0.05, 0.059], "burst_width": [2e-3, 3e-3], "amplitude": [0, -0.3]}
    da = burst(scintillation_bandwidth=3.0, scattering_timescale=1e-3, seed=seed, **two)
    fit = da.fitburst.fit(components=2, scattering=True)
    assert_recovers(fit, {"scattering_timescale": 1e-3, "arrival_time": two["arrival_time"]})
    assert fit.channel_noise.notnull().all()


def test_a_bright_scintle_in_several_components_is_not_left_out():
    three = {"arrival_time": [0.045, 0.056, 0.068], "spectral_index": [3, 0, -3], "dm_coherent": 0}
    da = pm.simulate(nchan=128, scintillation_bandwidth=8, snr=120, seed=1, **three)
    assert da.fitburst.fit(components=3, spectrum="gain").channel_noise.notnull().all()


def test_as_many_components_as_the_data_need():
    many = {"arrival_time": np.linspace(0.01, 0.15, 10), "scattering_timescale": 0.0}
    fit = burst(nchan=16, dm=100, **many).fitburst.fit(scattering=False, spectrum="rpl")
    assert (fit.n_components, fit.warnings) == (10, "")


@pytest.mark.slow
def test_the_cap_on_components_is_reported():
    many = {"arrival_time": np.linspace(0.02, 0.58, 34), "scattering_timescale": 0.0}
    da = burst(nchan=4, time=np.arange(610) * 1e-3, dm=100, snr=600, **many)
    fit = da.fitburst.fit(scattering=False, spectrum="rpl")
    assert fit.n_components == POLICY.most_components
    assert "cap of 32" in fit.warnings.item()


@pytest.mark.parametrize("scattering", ["auto", True])
def test_undetected_scattering_gives_a_limit(scattering):
    fit = burst(scattering_timescale=0.0).fitburst.fit(scattering=scattering)
    assert not fit.scattering_detected
    assert 0 < fit.scattering_timescale_upper < 1e-3
    assert "not detected" in fit.fitburst.summary()
    at_limit = burst(scattering_timescale=0.0).fitburst.fit(
        fix={"scattering_timescale": float(fit.scattering_timescale_upper)}
    )
    alike = (fit.model_components == 1) & (fit.model_spectrum == "rpl")
    rise = float(at_limit.chi2 - fit.model_chi2[alike].min())
    assert rise == pytest.approx(POLICY.upper_limit**2, abs=0.3)


@pytest.mark.parametrize("settings", [{}, ONE, {"spectrum": "gain"}, {"guess": TRUTH}])
def test_noise_is_no_pulse(settings):
    da = burst(snr=1e-3)
    fit = da.fitburst.fit(**settings)
    assert fit.status == "no pulse"
    assert fit.dm.isnull()
    assert "no pulse" in fit.fitburst.summary()
    np.testing.assert_allclose(
        da.fitburst.residual(fit).mean("time"), 0, atol=1e-6 * da.std().item()
    )


def test_red_noise_is_no_pulse(rng):
    da = burst(snr=1e-3)
    ripple = np.cumsum(rng.normal(size=162))
    assert (da + 0.05 * float(da.std()) * ripple).fitburst.fit().status == "no pulse"


@pytest.mark.parametrize("snr", [1e-3, 30])
def test_wandering_channels_do_not_pose_as_the_pulse(rng, snr):
    da = burst(snr=snr)
    da[30:32] += 6 * float(da.std()) * np.repeat(rng.random(9) > 0.5, 18)
    fit = da.fitburst.fit()
    if snr > 1:
        assert_recovers(fit, {"dm": TRUTH["dm"]})
    else:
        assert fit.status == "no pulse"
        assert "look like interference" in fit.warnings.item()


def test_one_channel_holds_dm_and_says_so():
    fit = burst(freq=[600.0]).fitburst.fit()
    assert (fit.dm, fit.spectral_index) == (100, 0)
    assert fit.dm_err.isnull()
    assert "cannot constrain them: dm, spectral_index" in fit.fitburst.summary()
    assert_recovers(fit, {"scattering_timescale": 4e-3, "burst_width": 2e-3})


def test_an_unconstrained_parameter_has_an_infinite_error():
    fit = burst(scattering_timescale=0.0, dm=0, dm_incoherent=0, dm_coherent=0).fitburst.fit(
        fix={"dm": 0.0}, free=["dm_index"]
    )
    assert np.isinf(fit.dm_index_err)
    assert "do not constrain dm_index" in fit.warnings.item()
    assert np.isfinite(fit.burst_width_err).all()


def test_an_indefinite_hessian_falls_back_and_is_flagged():
    point = Point(np.zeros(2), 0.0, np.zeros(2), 4 * np.eye(2), np.diag([4.0, -1.0]), True)
    covariance, _, positive = invert(point, None, 1.0)
    assert not positive
    np.testing.assert_allclose(covariance, np.eye(2) / 4)


def test_a_wrong_model_is_called_imperfect():
    fit = burst(snr=500).fitburst.fit(components=1, scattering=False)
    assert not fit.residuals_are_noise
    assert "residuals are not noise" in fit.fitburst.summary()


@pytest.mark.parametrize("arrivals", [[0.05], [0.04, 0.08]])
def test_free_amplitudes_do_not_buy_components(arrivals):
    for seed in range(3):
        fit = burst(nchan=64, arrival_time=arrivals, seed=seed).fitburst.fit(spectrum="per-channel")
        assert fit.n_components == len(arrivals)
        assert_recovers(fit, {"dm": TRUTH["dm"], "scattering_timescale": 4e-3})


def test_the_total_error_holds_the_pull_of_undetected_scattering():
    fit = burst(scattering_timescale=3e-4, snr=50).fitburst.fit()
    assert not fit.scattering_detected
    assert fit.dm_at_scattering_upper - 3 * fit.dm_err < TRUTH["dm"] < fit.dm + 3 * fit.dm_err
    assert abs(fit.dm - TRUTH["dm"]) < 2 * fit.dm_total_err
    assert "total error" in fit.fitburst.summary()


def test_dm_errors_are_widened_where_chi2_is_flat():
    faint = {"period": 0.256, "scattering_timescale": 0.1, "snr": 25, "nchan": 64}
    fits = [burst(seed=seed, **faint).fitburst.fit(**ONE) for seed in range(20)]
    assert max(abs(fit.dm - TRUTH["dm"]) / fit.dm_err for fit in fits) < 3.5
    assert any("was widened" in fit.warnings.item() for fit in fits)


@pytest.mark.parametrize(
    ("pulse", "settings"),
    [
        ({}, {"ref_freq": 0.6}),
        ({"period": 358.0, "arrival_time": 100, "burst_width": 5}, {}),
        ({}, {"fix": {"scattering_timescale": 48}}),
    ],
)
def test_likely_slips_of_units_are_questioned(pulse, settings):
    assert "given in" in burst(**pulse).fitburst.fit(**settings).warnings.item()


def test_a_pulse_narrower_than_its_smearing_is_refused():
    da = burst(dm=3000, dm_incoherent=3000, dm_coherent=3000, scattering_timescale=0.0, nchan=32)
    with pytest.raises(pm.PulsemorphError, match="set dm_coherent=3000"):
        da.assign_coords(dm_coherent=0.0).fitburst.fit()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 7])
def test_drifting_sub_bursts_that_first_pass_for_one_wide_burst(seed):
    count, pull = trials.drifting(seed)
    assert count == 6
    assert abs(pull) < 4
