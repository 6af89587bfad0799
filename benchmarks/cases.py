"""The spectra and starting values that the benchmarks fit."""

import numpy as np

import pulsemorph as pm

REF_FREQ = 400.1953125
TIMING = {
    "ref_freq": REF_FREQ,
    "dm": 500.05,
    "amplitude": 0.0,
    "arrival_time": 0.04,
    "burst_width": 1e-3,
    "scattering_timescale": 0.02,
    "spectral_index": 3.0,
    "spectral_running": -8.0,
}
TIMING_START = TIMING | {
    "dm": 500.0,
    "amplitude": -0.2,
    "arrival_time": 0.0405,
    "burst_width": 1.5e-3,
    "scattering_timescale": 0.015,
    "spectral_index": 0.0,
    "spectral_running": 0.0,
}
FOLDED = {
    "ref_freq": 600.0,
    "dm": 84.0,
    "amplitude": 0.0,
    "arrival_time": 0.15,
    "burst_width": 6e-3,
    "scattering_timescale": 0.02,
    "spectral_index": -1.5,
    "spectral_running": 0.0,
}
FOLDED_START = FOLDED | {
    "dm": 83.5,
    "amplitude": -0.2,
    "arrival_time": 0.153,
    "burst_width": 9e-3,
    "scattering_timescale": 0.015,
    "spectral_index": 0.0,
}
ONE_MODEL = {"components": 1, "scattering": True, "spectrum": "rpl"}


def burst(parameters=TIMING, channels=16384, samples=162, snr=60):
    """The paper's timing case, unless told otherwise."""
    time = (np.arange(samples) + 0.5) * 0.98304e-3
    return pm.simulate(
        parameters, nchan=channels, time=time, dm_incoherent=500, snr=snr, upsample=(8, 4), seed=1
    )


def six_components():
    return TIMING | {"arrival_time": 0.02 + 0.015 * np.arange(6)}


def folded():
    return pm.simulate(FOLDED, period=0.577, dm_incoherent=83.5, snr=100, seed=2)
