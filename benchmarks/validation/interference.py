"""Observations in many sub-integrations, with interference and jitter."""

import numpy as np
import xarray as xr
from scipy import fft

from benchmarks.validation import shapes
from benchmarks.validation.generator import K

PERIOD, BINS = 0.4, 256
KINDS = ("red channels", "undispersed ripple", "impulses", "part of the band", "lines", "blips")


def red(rng, size, slope=2.0):
    """Series along the last axis, whose power is harmonic^−slope times that of white noise."""
    harmonic = np.arange(size[-1] // 2 + 1).clip(1)
    return fft.irfft(fft.rfft(rng.normal(size=size)) * harmonic ** (-slope / 2), size[-1])


def _dedispersed(series, freq, dm):
    """What dedispersion makes of undispersed `series` (sub-integration, bin)."""
    turns = K * dm * (freq**-2 - shapes.CENTRE**-2) / PERIOD
    ramp = np.exp(2j * np.pi * np.outer(turns, np.arange(BINS // 2 + 1)))
    return fft.irfft(fft.rfft(series)[:, None] * ramp, BINS)


def interference(kind, rng, count, freq, dm):
    """Over (sub-integration, channel, bin), in units of the white noise."""
    size, channel = (count, len(freq), BINS), np.arange(len(freq))
    strength = rng.lognormal(0, 0.7, (count, 1))
    phase = (np.arange(BINS) + 0.5) / BINS
    if kind == "red channels":
        levels = (rng.random(len(freq)) < 0.5) * np.exp(rng.uniform(0, np.log(100), len(freq)))
        return red(rng, size) * (strength * levels)[..., None]
    if kind == "undispersed ripple":
        return _dedispersed(20 * strength * red(rng, (count, BINS)), freq, dm)
    if kind == "impulses":
        spikes = (rng.random((count, BINS)) < 2 / BINS) * rng.exponential(5, (count, BINS))
        return _dedispersed(spikes + np.roll(spikes, 1, axis=1), freq, dm)
    if kind == "part of the band":
        pattern = np.exp(-0.5 * ((channel / len(freq) - rng.random()) / 0.15) ** 2)
        return _dedispersed(6 * strength * red(rng, (count, BINS), 1), freq, dm) * pattern[:, None]
    if kind == "lines":
        mains = np.cos(2 * np.pi * (rng.integers(3, 30) * phase + rng.random((count, 1))))
        own = np.cos(
            2 * np.pi * (rng.integers(2, 60, (len(freq), 1)) * phase + rng.random((*size[:2], 1)))
        )
        return _dedispersed(strength * mains, freq, dm) + 3 * own * (
            rng.random((len(freq), 1)) < 0.2
        )
    places, widths = rng.random((*size[:2], 1)), rng.uniform(0.004, 0.03, (*size[:2], 1))
    heights = (rng.random((*size[:2], 1)) < 0.03) * rng.exponential(10, (*size[:2], 1))
    return heights * np.exp(-0.5 * (((phase - places + 0.5) % 1 - 0.5) / widths) ** 2)


def observation(kinds, snr, seed, count=40, channels=32, dm=30.0, extra_dm=0.0, jitter=0.0):
    """Along `subint`. `snr` is that of each sub-integration without the interference.

    The band is 380–420 MHz, across which a DM of 30 sweeps 0.4 turns. With `jitter`, each
    sub-integration is the mean of 100 narrow pulses, scattered by that many turns.
    """
    rng = np.random.default_rng(seed)
    freq = 380 + (np.arange(channels) + 0.5) * 40 / channels
    shape = shapes.own_shape("shoulder", freq, BINS, PERIOD)
    extra = np.broadcast_to(extra_dm, count)
    pulses = np.array([shapes.propagated(shape, 0.13, each) for each in extra])
    if jitter:
        offsets = rng.normal(0, jitter, (count, 100, 1))
        blur = np.exp(-2j * np.pi * offsets * np.arange(BINS // 2 + 1)).mean(axis=1)
        pulses = fft.irfft(fft.rfft(pulses) * blur[:, None], BINS)
    pulses -= pulses.mean(axis=2, keepdims=True)
    values = pulses * snr / np.sqrt(np.sum(pulses**2) / count) + rng.normal(size=pulses.shape)
    for kind in kinds:
        values += interference(kind, rng, count, freq, dm)
    rows = [shapes.label(row, freq, PERIOD, dm) for row in values]
    dates = 59000 + np.arange(count) * 25 * PERIOD / 86400
    return xr.concat(rows, "subint", coords="minimal", compat="override").assign_coords(
        mjd=("subint", dates), align_freq=shapes.CENTRE
    )
