"""Every shape works with every screen, law and noise model, with masked bins, and after the fit."""

import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation.interference import red

PULSE = {"period": 0.2, "nchan": 32, "nbin": 128, "dm": 30.0, "ref_freq": 600.0}
PULSE |= {"arrival_time": [0.05, 0.062], "burst_width": 2e-3, "amplitude": [0, -0.3]}
TAU = 4e-3


def observed(seed=1, **changes):
    return pm.simulate(**PULSE | {"scattering_timescale": TAU, "snr": 150, "seed": seed} | changes)


@pytest.fixture(scope="module", params=["template", "gaussians"])
def shape(request):
    if request.param == "template":
        return pm.simulate(**PULSE, snr=None)
    return pm.simulate(**PULSE, snr=3000, seed=0).fitburst.fit(components=2, scattering=False)


def assert_true(fit, **more):
    assert fit.status == "ok"
    for name, value in ({"dm": 30, "scattering_timescale": TAU} | more).items():
        assert np.all(abs(fit[name] - value) < 3.5 * fit[f"{name}_err"]), name


@pytest.mark.parametrize("screen", ["thick", "uniform", "anisotropic"])
def test_screens(shape, screen):
    da = observed(screen=screen)
    fit = da.fitburst.fit(shape=shape, screen=screen)
    assert_true(fit)
    assert fit.residuals_are_noise
    assert float((da.fitburst.residual(fit) / fit.channel_noise).std()) == pytest.approx(
        1, abs=0.04
    )
    assert da.fitburst.fit(shape=shape, screen="auto").screen == screen


def test_laws(shape):
    da = observed(drift=2e-5, scattering_index=-3.0, spectral_index=-2.0)
    fit = da.fitburst.fit(shape=shape, free=["drift", "scattering_index"], spectrum="rpl")
    assert_true(fit, drift=2e-5, scattering_index=-3)
    tallest = fit.isel(component=int(fit.fluence.argmax("component")))
    assert abs(tallest.spectral_index + 2) < 0.2


@pytest.mark.parametrize("settings", [{"noise_model": "white"}, {"weighted": False}])
def test_noise_models(shape, settings, rng):
    da = observed(snr=None)
    da = da + 0.02 * np.geomspace(4, 1, 32)[:, None] * rng.normal(size=da.shape)
    fit, best = (da.fitburst.fit(shape=shape, **each) for each in (settings, {}))
    assert_true(fit)
    assert fit.dm_err > (0.97 if "noise_model" in settings else 1.1) * best.dm_err


@pytest.mark.parametrize("masked", [np.s_[:, 34:38], np.s_[::2, 20:70], np.s_[:, 90:]])
def test_masked_bins(shape, masked):
    da, whole = observed(), observed().fitburst.fit(shape=shape)
    da.values[masked] = np.nan
    fit = da.fitburst.fit(shape=shape)
    assert_true(fit)
    assert fit.n_samples == np.isfinite(da.values).sum()
    assert fit.dm_err > 0.98 * whole.dm_err
    assert float((da.fitburst.residual(fit) / fit.channel_noise).std()) == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.parametrize("is_red", [False, True])
def test_what_follows_a_fit(shape, is_red, rng):
    da = observed()
    da.values[::2] += is_red * 10 * float(da.diff("phase").std()) * red(rng, (16, 128))
    fit = da.fitburst.fit(shape=shape)
    grid = da.fitburst.scan(fit, dm=11)
    assert float(grid.dm_err) == pytest.approx(float(fit.dm_err), rel=0.1)
    bands = da.fitburst.subbands(fit, 3)
    assert (
        abs(bands.scattering_timescale - bands.predicted) < 4 * bands.scattering_timescale_err
    ).all()
    plain = da.fitburst.fit(shape=shape, scattering=False)
    assert pm.compare(plain, fit).preferred == "complex"
    assert (
        pm.compare(fit, da.fitburst.fit(shape=shape, free="scattering_index")).preferred == "simple"
    )


@pytest.mark.slow
def test_sampling(shape):
    da = observed()
    fit = da.fitburst.fit(shape=shape)
    drawn = da.fitburst.sample(fit, draws=500, tune=50, seed=0).posterior
    assert float(drawn.dm.std()) == pytest.approx(float(fit.dm_err), rel=0.15)


def test_a_track_behind_a_thick_screen_keeps_its_template():
    taus = [0, 0, 0, 0, 2e-3, 4e-3, 8e-3]
    spectra = [
        observed(seed, screen="thick", scattering_timescale=tau) for seed, tau in enumerate(taus)
    ]
    spectra[-1].values[:, 40:42] = np.nan
    track = pm.track(spectra, shape="template", screen="thick")
    assert (track.status == "ok").all() and (track.screen == "thick").all()
    assert (
        abs(track.scattering_timescale - taus) < 3.5 * track.scattering_timescale_total_err
    ).all()
    assert track.residuals_are_noise.all()


def test_fits_in_interference_can_be_compared(rng):
    da = observed(arrival_time=0.05, burst_width=2e-3, amplitude=0)
    da.values[::2] += 30 * float(da.diff("phase").std()) * red(rng, (16, 128))
    plain, scattered = (
        da.fitburst.fit(components=1, spectrum="rpl", scattering=s) for s in (False, True)
    )
    assert scattered.attrs["interference_subtracted"]
    assert pm.compare(plain, scattered).preferred == "complex"
