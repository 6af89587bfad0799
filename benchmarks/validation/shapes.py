"""Campaigns on pulse shapes that are not Gaussians. Nothing here comes from pulsemorph's model."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft

import pulsemorph as pm
from benchmarks.measure import ROOT
from benchmarks.validation.generator import K, observe, scintles

REAL = Path(os.environ.get("PULSEMORPH_TEST_DATA", ROOT.parent / "shared"), "data/shapes")
DM, CENTRE = 20.0, 400.0
FREQ = 300 + (np.arange(128) + 0.5) * 200 / 128


def _peak(phase, centre, width, skew=0.0, power=2.0):
    """A lopsided peak with wide wings."""
    z = np.sin(np.pi * (phase - centre)) / (np.pi * width)
    lean = 1 + skew * np.tanh(np.sin(2 * np.pi * (phase - centre)) / (2 * np.pi * width))
    return (1 + (z / lean) ** 2 / power) ** -power


def _cone(phase, x):
    """Two peaks that part as a power law and swap their heights, and an interpulse."""
    half, swap = 0.035 * x**-0.9, 0.45 * np.tanh(9 * np.log(x))
    return (
        (1 + swap) * _peak(phase, 0.3 - half, 0.012, 0.4)
        + (1 - swap) * _peak(phase, 0.3 + half, 0.016, -0.3)
        + 0.3 * x**-2 * _peak(phase, 0.82, 0.02)
    )


def _broad(phase, x):
    """No off-pulse region, and a spike whose height oscillates with frequency."""
    spike = 0.7 + 0.3 * np.sin(14 * np.log(x))
    return (
        _peak(phase, 0.5, 0.15, 0.5, 1.0)
        + spike * _peak(phase, 0.42, 0.015)
        + 0.5 * _peak(phase, 0.05, 0.06 / x)
    )


def _shoulder(phase, x):
    """One narrow peak with a trailing shoulder, which could pass for a scattering tail."""
    return _peak(phase, 0.5, 0.008 * x**-0.3, 0.5, 3.0) + 0.25 * np.exp(
        -(((x - 0.9) / 0.2) ** 2)
    ) * _peak(phase, 0.53, 0.02, 0.5)


OWN = {"cone": _cone, "broad": _broad, "shoulder": _shoulder}


def names():
    return [*sorted(path.stem for path in REAL.glob("*.nc")), *OWN]


def own_shape(name, freq=FREQ, bins=256, period=0.005):
    """Each bin is the mean of eight points."""
    phase = (np.arange(8 * bins) + 0.5) / (8 * bins)
    fine = OWN[name](phase, np.asarray(freq)[:, None] / CENTRE)
    return label(fine.reshape(len(freq), bins, 8).mean(axis=2), freq, period)


@cache
def shape(name):
    if name in OWN:
        return own_shape(name)
    stored = xr.load_dataarray(REAL / f"{name}.nc")
    return label(stored.values.astype(float), stored.freq.values, float(stored.period))


def label(values, freq, period, dm=DM):
    return pm.from_array(values, freq=freq, period=period, dm_incoherent=dm, dm_coherent=dm)


def propagated(shape, turns=0.0, extra_dm=0.0, tau=0.0, centre=CENTRE, smeared=True):
    """The shape's samples, delayed, dispersed between and inside channels, and scattered."""
    freq, period = shape.freq.values[:, None], float(shape.period)
    omega = 2 * np.pi * np.arange(shape.sizes["phase"] // 2 + 1) / period
    delay = turns * period + K * extra_dm * (freq**-2 - centre**-2)
    smear = smeared * 2 * K * extra_dm * shape.channel_width.values[:, None] / freq**3
    response = np.exp(-1j * omega * delay) * np.sinc(omega * smear / (2 * np.pi))
    response /= 1 + 1j * omega * tau * (freq / CENTRE) ** -4
    return fft.irfft(fft.rfft(shape.values) * response, shape.sizes["phase"])


@dataclass(frozen=True)
class Campaign:
    spectra: list
    dm: np.ndarray
    tau: np.ndarray  # at CENTRE
    turns: np.ndarray


def campaign(shape, snr, eclipse, seed, epochs=40):
    """Scintillating epochs at any phase, each of this S/N.

    In an eclipse, τ reaches 0.06 periods and the extra sweep 0.15. Half of the epochs are quiet.
    """
    rng, period = np.random.default_rng(seed), float(shape.period)
    per_turn = period / (K * (300.0**-2 - 500.0**-2))
    away = np.abs(np.arange(epochs) - (epochs - 1) / 2) / (epochs / 4)
    depth = eclipse * np.where(away < 1, np.cos(np.pi * away / 2) ** 2, 0)
    depth = depth / (depth.max() or 1)
    extra = per_turn * (0.15 * depth + (not eclipse) * rng.normal(0, 0.005, epochs))
    tau, turns, spectra = 0.06 * period * depth, rng.random(epochs), []
    for i in range(epochs):
        clean = propagated(shape, turns[i], extra[i], tau[i]) * scintles(len(shape), 4.0, rng)
        values = observe(clean * (shape.freq.values[:, None] / CENTRE) ** -1.5, snr, rng)
        spectra.append(shape.copy(data=values).assign_coords(mjd=59000.0 + i))
    return Campaign(spectra, DM + extra, tau, turns)
