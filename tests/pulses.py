"""Pulses that several test modules fit."""

import numpy as np

import pulsemorph as pm

TRUTH = {
    "ref_freq": 600.0,
    "dm": 100.2,
    "scattering_timescale": 4e-3,
    "amplitude": 0.3,
    "arrival_time": 0.05,
    "burst_width": 2e-3,
    "spectral_index": -1.0,
    "spectral_running": -3.0,
}
ONE = {"components": 1, "scattering": True, "spectrum": "rpl"}


def burst(**changes):
    settings = {"nchan": 128, "dm_incoherent": 100, "dm_coherent": 100, "snr": 150, "seed": 1}
    return pm.simulate(**TRUTH | settings | changes)


def assert_recovers(fit, truth, errors=4.0):
    assert fit.status == "ok"
    for name, value in truth.items():
        if name != "ref_freq":
            assert np.isfinite(fit[f"{name}_err"]).all(), name
            assert np.all(np.abs(fit[name] - value) < errors * fit[f"{name}_err"]), name


def assert_same_fit(fit, other, errors=1e-3):
    for name in TRUTH.keys() - {"ref_freq"}:
        if other[name].notnull().all():
            error = other[f"{name}_err"].values
            assert np.all(np.abs(fit[name].values - other[name].values) < errors * error), name
            np.testing.assert_allclose(fit[f"{name}_err"], error, rtol=max(errors, 1e-3))
