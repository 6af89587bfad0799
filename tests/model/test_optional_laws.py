"""width_index, component_dm and drift."""

import numpy as np
import pytest

import pulsemorph as pm
from tests.pulses import ONE, TRUTH, assert_recovers, burst

PAIR = {"arrival_time": [0.04, 0.1], "component_dm": [0, 0.3], "scattering_timescale": 0.0}


@pytest.mark.parametrize(("name", "value"), [("width_index", -0.8), ("drift", -2e-5)])
def test_a_freed_parameter_is_recovered_and_kept(name, value):
    da = burst(nchan=32, snr=400, **{name: value})
    fit = da.fitburst.fit(free=[name], ref_freq=600, **ONE)
    assert_recovers(fit, TRUTH | {name: value})
    assert name in fit.fitburst.summary()
    again = da.fitburst.fit(guess=fit, ref_freq=500, **ONE)
    assert float(again.chi2) == pytest.approx(float(fit.chi2), abs=0.01)
    moved = fit.fitburst.at(500)
    for each in "arrival_time", "burst_width":
        assert moved[each].item() == pytest.approx(again[each].item(), rel=1e-4)
    assert da.fitburst.fit(fix={name: value}, ref_freq=600, **ONE).chi2 < fit.chi2 + 9


def test_they_are_zero_unless_named():
    fit = burst(nchan=16).fitburst.fit(**ONE)
    for name in "width_index", "component_dm", "drift":
        assert (fit[name] == 0).all()
        assert fit[f"{name}_err"].isnull().all()


@pytest.mark.slow
def test_components_of_different_dm():
    da = burst(nchan=32, **PAIR)
    assert "component_dm" in da.fitburst.fit().fitburst.summary()
    fit = da.fitburst.fit(free="component_dm")
    assert fit.n_components == 2
    np.testing.assert_allclose(fit.dm + fit.component_dm, [100.2, 100.5], atol=0.03)
    assert fit.component_dm_err.notnull().sum() == 1
    alike = burst(nchan=32, **PAIR | {"component_dm": 0}).fitburst.fit()
    assert "component_dm" not in alike.fitburst.summary()


@pytest.mark.parametrize("period", [None, 0.2])
def test_the_window_holds_the_pulse(period):
    da = burst(nchan=32, snr=2000, period=period, dm=100)
    at = da.fitburst.fit(**ONE).fitburst.at([450, 750])
    for freq, start, end in zip(
        at.freq.values, at.window_start.values, at.window_end.values, strict=True
    ):
        time = np.arange(4000) * 1e-4
        fine = pm.simulate(TRUTH | {"dm": 100}, freq=[freq], time=time, dm_coherent=100, snr=None)
        inside = fine.where((fine.time > start) & (fine.time < end)).sum() / fine.sum()
        assert float(inside) == pytest.approx(0.99, abs=0.004)


def test_a_narrow_band_burst_is_told_of_drift():
    assert "drift" in burst(spectral_running=-200).fitburst.fit().fitburst.summary()
    assert "drift" not in burst().fitburst.fit().fitburst.summary()


def test_a_shared_shape_can_drift_and_keeps_its_widths():
    spectra = [burst(period=0.2, nchan=16, drift=2e-5, seed=seed) for seed in range(2)]
    shape = burst(period=0.2, nchan=16, snr=1000).fitburst.fit()
    track = pm.track(spectra, shape=shape, free=["drift"])
    assert (abs(track.drift - 2e-5) < 3 * track.drift_err).all()
    assert "drift" not in pm.track(spectra, shape=shape)
    with pytest.raises(pm.PulsemorphError, match="width_index cannot be set"):
        pm.track(spectra, free=["width_index"])
