"""Widths, and changes of shape."""

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from benchmarks import campaigns
from benchmarks.validation import eclipses

SIGMA = 0.01
GAUSSIAN = {"w50": 2.3548 * SIGMA, "w10": 4.2919 * SIGMA, "equivalent_width": 2.5066 * SIGMA}


def pulse(seed, snr=100, **changes):
    values = {"nchan": 8, "nbin": 128, "period": 0.5, "dm": 20, "burst_width": SIGMA} | changes
    return pm.simulate(**values, snr=snr, seed=seed)


@pytest.mark.parametrize("snr", [20, pytest.param(200, marks=pytest.mark.slow)])
def test_the_widths_of_epochs_have_true_errors(snr):
    shape = pulse(0, 1e4).fitburst.fit(components=1, scattering=False, spectrum="rpl")
    spectra = [pulse(seed, snr, arrival_time=0.031 * seed) for seed in range(16)]
    track = pm.track(spectra, shape=shape, scattering=False, clean=False)
    for name, width in GAUSSIAN.items():
        assert 0.55 < np.sqrt((((track[name] - width) / track[f"{name}_err"]) ** 2).mean()) < 1.45
    assert not track.shape_changed.any()


def test_the_widths_of_a_fit_are_of_the_whole_pulse_across_phase_zero():
    fit = pulse(1, arrival_time=[0.48, 0.04]).fitburst.fit(components=2, scattering=False)
    derived = fit.fitburst.derived()
    truth = {n: width + 0.06 for n, width in GAUSSIAN.items()}
    truth["equivalent_width"] = 2 * GAUSSIAN["equivalent_width"]
    for name, width in truth.items():
        assert abs(derived[name] - width) < 3.5 * derived[f"{name}_err"] < 0.1 * width


@pytest.mark.parametrize("how", ["template fit", "free track"])
def test_other_kinds_of_fit_give_widths(how):
    if how == "template fit":
        result = pulse(2).fitburst.fit(shape="template", scattering=False).fitburst.derived()
    else:
        result = pm.track([pulse(2)], shape="free", components=1, scattering=False)
    for name, width in GAUSSIAN.items():
        assert abs(result[name] - width) < 3.5 * result[f"{name}_err"] < 0.1 * width


def test_a_mode_change_is_flagged_and_measured(tmp_path):
    mode = {"arrival_time": [0.15, 0.11], "amplitude": [0, -0.15]}
    spectra = [
        pulse(seed, **{"arrival_time": 0.15} | (mode if seed > 7 else {})) for seed in range(10)
    ]
    spectra = [da.assign_coords(mjd=59000.0 + i) for i, da in enumerate(spectra)]
    track = pm.track(spectra, learn_from=(None, 59007.5), scattering=False)
    assert track.shape_changed.values.tolist() == [False] * 8 + [True] * 2
    assert track.shape_residual[-1] == pytest.approx(0.7, abs=0.15)
    assert track.w50[-1] == pytest.approx(0.04 + 0.85 * GAUSSIAN["w50"], rel=0.1)
    assert track.profile_residual[-1].idxmax() == pytest.approx(-0.08, abs=0.015)
    assert "another shape" in track.fitburst.summary() and "differs" in track.warnings.values[-1]
    with pytest.warns(pm.PulsemorphWarning, match="leaves out 2 epochs"):
        track.fitburst.save(tmp_path / "dm.dmx")


@pytest.mark.slow
def test_a_steady_shape_is_not_flagged():
    changed = [eclipses.steady_shape(name, 300, 16, seed) for seed, name in enumerate(["cone"] * 3)]
    assert np.mean(changed) <= 0.01


@pytest.mark.slow
def test_the_event_of_j1713(shared):
    epochs = xr.load_dataarray(shared / "data/epochs/J1713+0747_parkes.nc")
    track = pm.track(epochs, learn_from=(None, 59320))
    assert track.shape_changed.sel(mjd=slice(59320, None))[:10].sum() >= 9
    assert track.shape_changed.sel(mjd=slice(None, 59320)).mean() < 0.1


def test_many_faint_scintillating_channels_are_no_change_of_shape(rng):
    pulse = campaigns.shape(bins=128)
    table = pm.track(
        [campaigns.epoch(pulse, rng, rng.random(), 0, 0) for _ in range(4)], shape=pulse
    )
    assert table.residuals_are_noise.all()
    assert not table.shape_changed.any()
