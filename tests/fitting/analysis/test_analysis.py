"""What is made from a finished fit."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pulsemorph as pm
from tests.pulses import ONE, TRUTH, burst


@pytest.fixture(scope="module")
def da():
    return burst(nchan=32)


@pytest.fixture(scope="module")
def fit(da):
    return da.fitburst.fit()


def test_compare(da, fit):
    plain = da.fitburst.fit(**ONE | {"scattering": False})
    test = pm.compare(plain, fit)
    gain = float(plain.chi2 - fit.chi2)
    assert (test.delta_chi2, test.delta_dof, test.preferred) == (gain, 1, "complex")
    assert float(test.delta_aic) == pytest.approx(gain - 2)
    assert float(test.delta_bic) == pytest.approx(gain - np.log(da.size))
    statistic = gain / float(fit.chi2_reduced)
    assert float(test.p_value) == pytest.approx(stats.f.sf(statistic, 1, int(fit.dof)) / 2, abs=0)
    assert pm.compare(fit, da.fitburst.fit(components=2, scattering=True)).preferred == "simple"
    with pytest.raises(pm.PulsemorphError, match="more parameters"):
        pm.compare(fit, plain)
    with pytest.raises(pm.PulsemorphError, match="different data"):
        pm.compare(plain, burst(nchan=32, seed=2).fitburst.fit())


@pytest.mark.parametrize("name", ["dm", "amplitude", "burst_width", "spectral_running"])
def test_scan_refits_the_other_parameters(da, fit, name):
    scan = da.fitburst.scan(fit, **{name: 13})
    assert float(scan[f"{name}_err"]) == pytest.approx(fit[f"{name}_err"].item(), rel=0.05)
    held = da.fitburst.fit(fix={name: float(scan[name][2])}, **ONE)
    assert float(scan.chi2[2]) == pytest.approx(float(held.chi2), abs=0.05)


def test_scan_with_free_amplitudes_matches_their_wider_errors():
    da = burst(nchan=1024, snr=40, scintillation_bandwidth=0.1)
    fit = da.fitburst.fit(**ONE | {"spectrum": "gain"})
    assert fit.temperature > 1.4
    assert float(da.fitburst.scan(fit, dm=13).dm_err / fit.dm_err) == pytest.approx(1, abs=0.15)


def test_scan_from_the_boundary():
    da = burst(nchan=32, scattering_timescale=0.0)
    fit = da.fitburst.fit()
    taus = np.linspace(0, 2 * float(fit.scattering_timescale_upper), 15)
    scan = da.fitburst.scan(fit, scattering_timescale=taus)
    assert float(scan.chi2[0]) == pytest.approx(float(fit.chi2), abs=0.05)
    assert float(scan.delta_chi2[7]) == pytest.approx(3.84, abs=0.3)


def test_scan_refuses_and_warns(da, fit):
    with pytest.raises(pm.PulsemorphError, match="Unknown parameter 'tau'"):
        da.fitburst.scan(fit, tau=5)
    with pytest.raises(pm.PulsemorphError, match="not made from this spectrum"):
        burst(nchan=32, dm=101).fitburst.scan(fit, dm=5)
    with pytest.warns(pm.PulsemorphWarning, match="stops short"):
        da.fitburst.scan(fit, dm=float(fit.dm) + np.linspace(0, 1e-3, 4))


def test_sample_is_seeded_laid_out_for_arviz_and_flags_short_chains(da, fit, tmp_path):
    with pytest.warns(pm.PulsemorphWarning, match="not converged"):
        tree, again = (da.fitburst.sample(fit, draws=20, tune=0, seed=1) for _ in range(2))
    xr.testing.assert_identical(tree, again)
    assert tree.posterior.dm.dims == tree.sample_stats.lp.dims == ("chain", "draw")
    assert tree.posterior.burst_width.dims == ("chain", "draw", "component")
    assert not tree.diagnostics.converged
    tree.to_netcdf(tmp_path / "posterior.nc")


def test_subbands_follow_the_true_law_and_not_the_assumed_one():
    da = burst(scattering_index=-3.0, snr=1500)
    bands = da.fitburst.subbands(da.fitburst.fit(free=["scattering_index"]), 6)
    truth = 4e-3 * (bands.freq / 600) ** -3
    assert (abs(bands.scattering_timescale - truth) < 3.5 * bands.scattering_timescale_err).all()
    wrong = da.fitburst.subbands(da.fitburst.fit(**ONE), 6)
    assert float(wrong.scattering_index) == pytest.approx(-3, abs=0.2)
    with pytest.raises(pm.PulsemorphError, match="from 1 to 128"):
        da.fitburst.subbands(da.fitburst.fit(**ONE), 500)


def test_derived_values_describe_the_model():
    da = burst(spectral_index=6, spectral_running=-60)
    fit = da.fitburst.fit()
    derived = fit.fitburst.derived().isel(component=0)
    best = {name: fit[name].item() for name in TRUTH} | {"snr": None}
    profile = burst(**best, freq=[600.0], time=np.arange(15000) * 1e-5)[0]
    assert float(derived.fwhm) == pytest.approx(
        1e-5 * int((profile > profile.max() / 2).sum()), 3e-3
    )
    assert float(derived.fluence) == pytest.approx(1e-5 * float(profile.sum()), 1e-4)
    spectrum = burst(**best, nchan=4000).sum("time")
    assert float(derived.peak_freq) == pytest.approx(float(spectrum.idxmax()), abs=0.1)
    assert float(derived.bandwidth) == pytest.approx(
        0.1 * int((spectrum > spectrum.max() / 2).sum()), 3e-3
    )
    assert float(derived.gaussian_centre) == pytest.approx(float(derived.peak_freq), 0.01)
    assert float(derived.gaussian_width) == pytest.approx(float(derived.bandwidth) / 2.355, 0.1)
    ratio = derived.intrinsic_fwhm_err / fit.burst_width_err.item()
    assert float(ratio) == pytest.approx(2.3548, 1e-3)
    elsewhere = da.fitburst.fit(ref_freq=400).fitburst.derived().isel(component=0)
    assert float(elsewhere.peak_freq_err) == pytest.approx(float(derived.peak_freq_err), 0.02)


def test_correlation_and_dispersed_arrival(fit):
    correlation = fit.fitburst.correlation()
    np.testing.assert_allclose(np.diag(correlation), 1)
    pair = {"cov_i": "dm", "cov_j": "scattering_timescale"}
    covariance = correlation.sel(pair) * fit.dm_err * fit.scattering_timescale_err
    assert float(covariance) == pytest.approx(float(fit.covariance.sel(pair)))
    delay = float(fit.dm) / 2.41e-4 * (400.0**-2 - 600.0**-2)
    assert fit.fitburst.at([400]).dispersed_arrival_time.item() == pytest.approx(
        fit.arrival_time.item() + delay
    )


@pytest.mark.parametrize("bandwidth", [0.8, 3.0])
def test_scintillation_bandwidth(bandwidth):
    da = burst(nchan=2048, snr=300, scintillation_bandwidth=bandwidth)
    derived = da.fitburst.fit(**ONE | {"spectrum": "gain"}).fitburst.derived()
    assert (
        abs(derived.scintillation_bandwidth - bandwidth) < 3 * derived.scintillation_bandwidth_err
    )
    assert derived.scintillation_bandwidth_err < 0.3 * bandwidth


def test_no_scintillation_gives_no_bandwidth():
    fit = burst(nchan=512).fitburst.fit(**ONE | {"spectrum": "gain"})
    assert fit.fitburst.derived().scintillation_bandwidth.isnull()
