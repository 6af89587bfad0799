"""Pulses made in the Fourier domain. Nothing here comes from pulsemorph's model.

A pulse is a product of transfer functions: a Gaussian, the scattering tail 1 / (1 + iωτ), a
delay, and boxcars for the sample and for dispersion across a slice of the channel. It is made on
a grid fine enough not to alias. Folded pulses wrap by themselves, and bursts are padded.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

import pulsemorph as pm

K = 1 / 2.41e-4
REF_FREQ = 600.0


@dataclass(frozen=True)
class Instrument:
    channels: int = 128
    samples: int = 256
    step: float = 1e-3
    folded: bool = False
    dm: float = 100.0
    coherent: bool = True
    slices: int = 2

    @property
    def freq(self):
        return 400 + (np.arange(self.channels) + 0.5) * 400 / self.channels

    def label(self, values):
        centres = np.arange(self.samples) + 0.5
        axis = {"time": centres * self.step}
        if self.folded:
            axis = {"phase": centres / self.samples, "period": self.samples * self.step}
        dms = {"dm_incoherent": self.dm, "dm_coherent": self.dm * self.coherent}
        return pm.from_array(values, freq=self.freq, **axis, **dms)


def pulse(instrument, dm, tau, arrival, sigma, fluence=1.0, index=0.0, running=0.0):
    """Noise-free samples over (channel, sample). The last five may be lists, one per component."""
    components = np.broadcast_arrays(*map(np.atleast_1d, (arrival, sigma, fluence, index, running)))
    step, centre, width = instrument.step, instrument.freq[:, None], 400 / instrument.channels
    fine = int(np.ceil(1.5 * step / np.min(sigma)))
    length = instrument.samples
    if not instrument.folded:
        length = fft.next_fast_len(2 * length + int(12 * tau * 1.5**4 / step), real=True)
    omega = 2 * np.pi * fft.rfftfreq(length * fine, step / fine)
    inside = dm - instrument.dm * instrument.coherent
    total = 0
    for offset in (np.arange(instrument.slices) + 0.5) / instrument.slices - 0.5:
        freq = centre + offset * width
        x = np.log(freq / REF_FREQ)
        delay = K * (dm - instrument.dm) * (centre**-2 - REF_FREQ**-2)
        delay = delay + K * inside * (freq**-2 - centre**-2) - step / 2
        smear = 2 * K * inside * width / instrument.slices / freq**3
        shapes = sum(
            area * np.exp(g * x + b * x * x) * np.exp(-0.5 * (omega * s) ** 2 - 1j * omega * t)
            for t, s, area, g, b in zip(*components, strict=True)
        )
        screen = np.exp(-1j * omega * delay) / (1 + 1j * omega * tau * np.exp(-4 * x))
        total = total + shapes * screen * np.sinc(omega * smear / (2 * np.pi))
    total *= np.sinc(omega * step / (2 * np.pi)) * fine / step / instrument.slices
    return fft.irfft(total, length * fine)[:, : instrument.samples * fine : fine]


def scintles(channels, width, rng):
    """Exponentially distributed gains, correlated over about `width` channels."""
    field = fft.fft(rng.normal(size=channels) + 1j * rng.normal(size=channels))
    delays = np.exp(-np.pi * width * np.arange(channels) / channels)
    gains = np.abs(fft.fft(field * delays)) ** 2
    return (gains / gains.mean())[:, None]


def observe(clean, snr, rng, masked=0.0):
    """Scaled to this S/N in unit noise, on unknown baselines, with a share of channels masked."""
    clean = np.where(rng.random((len(clean), 1)) < masked, np.nan, clean)
    signal = np.sqrt(np.nansum((clean - clean.mean(axis=1, keepdims=True)) ** 2))
    noise = rng.standard_normal(clean.shape, np.float32)
    return clean * (snr / signal) + noise + rng.uniform(-5, 5, (len(clean), 1))
