"""What total intensity says of a pulse: its shape, its propagation and each channel's gain."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import fft

from pulsemorph.model.grid import Grid
from pulsemorph.model.screens.base import Screen

SUBBANDS = 32
_SMEARING_FLOOR = 0.01  # harmonics that smearing has left with less power cannot be restored


@dataclass(frozen=True, eq=False)
class Propagation:
    """What happens to the pulse on its way into each channel, in s. Frequencies must rise."""

    grid: Grid
    screen: Screen
    delay: np.ndarray  # of the shape's time 0 after the channel's first sample
    tau: np.ndarray
    smear: np.ndarray
    # Over (change, delay or tau, channel): independent changes of one standard deviation.
    errors: np.ndarray

    @classmethod
    def of(
        cls,
        grid: Grid,
        screen: Screen,
        ref_freq: float,
        arrival: float,
        dm: float,
        tau: float,
        index: float,
        covariance: np.ndarray,
    ) -> Self:
        """`covariance` is that of `dm` and `tau`, with NaN for what was not fitted."""
        law = (grid.freq / ref_freq) ** index
        sweep = grid.constant * (grid.freq**-2.0 - ref_freq**-2.0)
        covariance = np.nan_to_num(covariance, posinf=0.0, neginf=0.0)
        sigma = np.sqrt(covariance.diagonal())
        variances, axes = np.linalg.eigh(covariance / (np.outer(sigma, sigma) + 1e-300))
        changes = (sigma[:, None] * axes * np.sqrt(np.abs(variances))).T
        return cls(
            grid,
            screen,
            delay=arrival + grid.delay(dm, ref_freq) - grid.start,
            tau=tau * law,
            smear=2 * grid.constant * abs(dm - grid.dm_coherent) * grid.width / grid.freq**3,
            errors=changes[:, :, None] * np.array([sweep, law]),
        )

    @cached_property
    def omega(self) -> np.ndarray:
        """Of the harmonics from 1, without the Nyquist harmonic, which no delay preserves."""
        return 2 * np.pi * np.arange(1, (self.grid.samples + 1) // 2) / self.grid.span

    @cached_property
    def shift(self) -> np.ndarray:
        first = np.exp(-1j * self.omega[0] * self.delay)
        return np.cumprod(np.broadcast_to(first[:, None], (len(first), len(self.omega))), axis=1)

    @cached_property
    def tail(self) -> np.ndarray:
        return self.screen.response(1j * np.outer(self.tau, self.omega))

    @cached_property
    def smearing(self) -> np.ndarray:
        return np.sinc(np.outer(self.smear, self.omega / (2 * np.pi)).astype(np.float32))

    @cached_property
    def broadening(self) -> np.ndarray:
        return np.asarray(self.tail * self.smearing)

    @cached_property
    def edges(self) -> np.ndarray:
        """The first channel of each sub-band, and the end of the last."""
        return subband_edges(len(self.delay))

    @property
    def subbands(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise(self.edges)]

    def subband_sums(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, self.edges[:-1], axis=0))

    def shapes_in(self, model: np.ndarray) -> np.ndarray:
        """From a model over (channel, sample), the shape before propagation in each sub-band."""
        harmonics, kept = fft.rfft(model), slice(1, len(self.omega) + 1)
        area = harmonics[:, 0].real / np.abs(harmonics[:, 0]).max()
        tail, smearing = self.tail, self.smearing
        harmonics[:, kept] *= (self.shift * tail).conj() / (np.abs(tail) ** 2 + 1e-8)
        harmonics[:, kept] *= smearing * (1 + _SMEARING_FLOOR) / (smearing**2 + _SMEARING_FLOOR)
        harmonics[:, kept.stop :] = 0
        sums = self.subband_sums(area[:, None] * harmonics)
        # A sub-band in which the model vanishes takes the shape of the whole band.
        sums += 1e-12 * sums.sum(axis=0)
        return np.asarray(fft.irfft(sums / sums[:, :1].real, model.shape[1]))


def subband_edges(channels: int) -> np.ndarray:
    return np.linspace(0, channels, min(SUBBANDS, channels) + 1).round().astype(int)


@dataclass(frozen=True, eq=False)
class Gains:
    """Each channel's gain, drawn towards its neighbours' as far as its noise calls for.

    Gains as measured would add their noise to the filter, and make the fractions too low.
    """

    best: np.ndarray
    from_neighbours: np.ndarray  # which shares no noise with the channel itself
    own_share: np.ndarray  # the weight in `best` of the channel's own measurement
    relative_error: float  # of their common scale

    @classmethod
    def of(cls, measured: np.ndarray, variance: np.ndarray) -> Self:
        nearby = np.maximum(_from_neighbours(measured, 1 / variance), 0)
        scale = nearby**2 + 0.1 * np.average(nearby**2, weights=1 / variance) + 1e-6 * variance
        beyond_noise = np.sum((measured - nearby) ** 2 / variance - 1)
        scatter = scale * max(beyond_noise, 0) / np.sum(scale / variance)
        share = scatter / (scatter + variance)
        best = nearby + share * (measured - nearby)
        power = np.sum(best**2 / variance) + 1e-300
        # Stein's identity gives how much of this sum is noise that has met itself.
        signal = max(np.sum(best * measured / variance) - share.sum(), np.sqrt(power))
        error = np.sqrt(power + np.sum(share**2)) / signal
        return cls(best * signal / power, nearby, share * signal / power, float(error))


def _from_neighbours(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of each channel's neighbours, over the span that best predicts the channel."""
    count = len(values)
    if count == 1:
        return values
    reach, index = 2 ** np.arange(int(np.log2(count)) + 2)[:, None], np.arange(count)
    low, high = np.maximum(index - reach, 0), np.minimum(index + reach + 1, count)

    def around(terms: np.ndarray) -> np.ndarray:
        sums = np.append(0, np.cumsum(terms))
        return np.asarray(sums[high] - sums[low] - terms)

    means = around(weights * values) / np.maximum(around(weights), weights.min())
    return np.asarray(means[np.argmin((means - values) ** 2 @ weights)])
