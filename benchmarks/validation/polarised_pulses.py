"""Polarised pulses on real shapes. Nothing here comes from pulsemorph's model.

The angle follows a rotating vector, and a second, orthogonal mode takes over in part of the pulse.
The fractions change along the pulse. Each channel is the mean of slices, rotated one by one.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft
from scipy.interpolate import interp1d
from scipy.ndimage import uniform_filter1d

import pulsemorph as pm
from benchmarks.validation import shapes
from benchmarks.validation.generator import K, scintles

CHANNELS, BINS, SLICES = 64, 256, 8
FREQ = 300 + (np.arange(CHANNELS) + 0.5) * 200 / CHANNELS
_FINE = 4


@cache
def _fine_shape(name):
    """Over (channel, fine bin), with its peak in the middle and its quietest 15% at zero."""
    shape = shapes.shape(name)
    values = interp1d(shape.freq, shape.values, axis=0, fill_value="extrapolate")(FREQ)
    values = fft.irfft(fft.rfft(values)[:, : BINS // 2], _FINE * BINS)
    values = np.roll(values, _FINE * BINS // 2 - values.mean(axis=0).argmax(), axis=1)
    quiet = uniform_filter1d(values, int(0.15 * _FINE * BINS), axis=1, mode="wrap")
    values -= quiet[:, [quiet.mean(axis=0).argmin()]]
    return values / values.mean(), float(shape.period)


@dataclass(frozen=True)
class Pulsar:
    """`harmonics` are of I, Q, U and V before any propagation, over (4, channel, harmonic)."""

    harmonics: np.ndarray
    period: float
    width: float  # the equivalent width, in turns

    @classmethod
    def random(cls, rng, name=None):
        intensity, period = _fine_shape(name or rng.choice(shapes.names()))
        phase, mean = np.arange(_FINE * BINS) / (_FINE * BINS) - 0.5, intensity.mean(axis=0)
        width = mean.mean() / mean.max()
        x = np.sin(2 * np.pi * phase) / (2 * np.pi * width)
        swing = np.arctan((x - rng.uniform(-0.5, 0.5)) / rng.uniform(0.4, 1.5))
        angle = rng.uniform(0, np.pi) + rng.choice([-1, 1]) * swing
        jump = rng.choice([-1, 1]) * rng.uniform(0.2, 0.8)
        modes = np.tanh((x - jump) / max(0.08, 1 / (BINS * width)))
        linear = rng.uniform(0.25, 0.7) * (1 + 0.3 * np.sin(2 * x + rng.uniform(0, 6))) * modes
        circular = rng.uniform(-0.15, 0.15) + rng.uniform(-0.2, 0.2) * np.tanh(2 * x)
        fractions = [1 + 0 * x, linear * np.cos(2 * angle), linear * np.sin(2 * angle), circular]
        harmonics = fft.rfft(intensity * np.array(fractions)[:, None])[..., : BINS // 2]
        return cls(harmonics, period, width)

    def fractions(self, response=1.0):
        """L/I and V/I of the band's mean profile, after each channel's `response`."""
        i, q, u, v = fft.irfft(np.sum(self.harmonics * response, axis=1), _FINE * BINS)
        return np.hypot(q, u) @ np.sign(i) / i.sum(), v.sum() / i.sum()

    def observe(self, rng, snr, rm, tau=0.0, extra_dm=0.0, polarised=1.0, other_rng=None):
        """A scintillating spectrum, its true L/I and V/I as observed, and the bound on its RM.

        `tau` is in equivalent widths at 400 MHz, and `polarised` multiplies L. `other_rng`
        draws the noise of Q, U and V anew.
        """
        omega, freq = 2 * np.pi * np.arange(BINS // 2) / self.period, FREQ[:, None]
        tail = 1 / (1 + 1j * omega * tau * self.width * self.period * (freq / 400) ** -4)
        gains = scintles(CHANNELS, 2.0, rng) * (freq / 400) ** -1.5
        gains[rng.random(CHANNELS) < 0.1] = 0
        delay = self.period * rng.random() + K * extra_dm * (freq**-2 - 400.0**-2)
        clean = fft.irfft(self.harmonics * gains * tail * np.exp(-1j * omega * delay), BINS)
        slices = freq + ((np.arange(SLICES) + 0.5) / SLICES - 0.5) * 200 / CHANNELS
        lambda2 = (299.792458 / slices) ** 2
        turn = np.exp(2j * (rng.uniform(0, np.pi) + rm * lambda2)).mean(axis=1, keepdims=True)
        linear = polarised * turn * (clean[1] + 1j * clean[2])
        clean[1:3] = linear.real, linear.imag
        noise = np.exp(rng.normal(0, 0.15, freq.shape))
        varying = (clean - clean.mean(axis=2, keepdims=True)) / noise
        scale = snr / np.linalg.norm(varying[0])
        values = scale * clean + noise * rng.standard_normal(clean.shape, np.float32)
        if other_rng is not None:
            values[1:] = scale * clean[1:] + noise * other_rng.normal(size=clean[1:].shape)
        values += rng.uniform(-5, 5, (4, CHANNELS, 1))
        values[:, gains[:, 0] == 0] = np.nan
        signal = scale**2 * np.sum(varying[1:3] ** 2, axis=(0, 2))
        spread = np.cov(lambda2.mean(axis=1), aweights=signal + 1e-30, ddof=0)
        da = pm.from_array(
            values.astype(np.float32),
            stokes=True,
            freq=FREQ,
            period=self.period,
            dm_incoherent=shapes.DM,
            dm_coherent=shapes.DM + extra_dm,
        )
        fractions = self.fractions(gains * tail) * np.array([polarised, 1])
        return da, fractions, 0.5 / np.sqrt(spread * signal.sum() + 1e-30)
