"""The Faraday spectrum, and the chance that noise makes a peak in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from pulsemorph.errors import ParameterError
from pulsemorph.polarisation.core.projection import Channels
from pulsemorph.polarisation.thresholds import THRESHOLDS

_MOST_TRIALS = 2**21
_OVERSAMPLING = 4


@dataclass(frozen=True, eq=False)
class FaradayWindow:
    """The channels, with the S/N² that each would have if it were not depolarised."""

    channels: Channels
    signal: np.ndarray

    @cached_property
    def spread(self) -> float:
        """The standard deviation of λ² over the signal."""
        mean = np.average(self.channels.lambda2, weights=self.signal)
        variance = np.average((self.channels.lambda2 - mean) ** 2, weights=self.signal)
        return float(np.sqrt(variance + np.median(self.channels.width) ** 2 / 12))

    @property
    def resolution(self) -> float:
        """The full width of a peak at half its amplitude, if the band is evenly filled."""
        return 1.1 / self.spread

    def retained_power(self, rm: float | np.ndarray) -> np.ndarray:
        return np.asarray(self.channels.retained(rm) ** 2 @ self.signal / self.signal.sum())

    @cached_property
    def default_range(self) -> tuple[float, float]:
        """As far from `rm_coherent` as the channels' width allows."""
        centre, width = self.channels.rm_coherent, self.channels.width
        reach = np.geomspace(1 / width.max(), 3 / width.min(), 12)
        lost = np.maximum.accumulate(1 - self.retained_power(centre + reach))
        limit = float(np.interp(1 - THRESHOLDS.least_power, lost, reach))
        return centre - limit, centre + limit

    def spectrum(
        self, values: np.ndarray, rm_range: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The trial RMs, and half the power of the derotated sums of `values` (channel, mode).

        Spreading each channel over its own stretch of λ² weights it by its depolarisation, so
        one Fourier transform gives the matched filter at every RM.
        """
        channels = self.channels
        reach = max(abs(end - channels.rm_coherent) for end in rm_range)
        cell = np.pi / (2 * _OVERSAMPLING * max(reach, 4 * self.resolution))
        ends = channels.lambda2 + np.array([[-0.5], [0.5]]) * channels.width
        ends = (ends - ends.min()) / cell
        if not (cells := _OVERSAMPLING * (ends.max() + 2)) < _OVERSAMPLING * _MOST_TRIALS:
            raise ParameterError(
                f"RMs up to {reach:.3g} rad m-2 are too many to try. Give a narrower rm_range."
            )
        length = fft.next_fast_len(int(cells) + 1)
        density = values * (channels.rotation(channels.rm_coherent).conj() / np.diff(ends.T).T).T
        rises = np.zeros((int(ends.max()) + 2, values.shape[1]), complex)
        for end, sign in zip(ends, (1, -1), strict=True):
            index, part = end.astype(int), (end % 1)[:, None]
            np.add.at(rises, index, sign * (1 - part) * density)
            np.add.at(rises, index + 1, sign * part * density)
        step = np.pi / (length * cell)
        first, last = ((end - channels.rm_coherent) / step for end in rm_range)
        order = np.arange(np.floor(first), np.ceil(last) + 1).astype(int)
        sums = fft.fft(np.cumsum(rises, axis=0).astype(np.complex64), length, axis=0)[order]
        power = np.sum(sums.real**2 + sums.imag**2, axis=1) / np.sinc(order / length) ** 2
        trials = channels.rm_coherent + order * step
        nodes = np.linspace(trials[0], trials[-1], 25)
        return trials, power / (2 * np.interp(trials, nodes, self.retained_power(nodes)))

    def false_alarm(self, power: float, variances: np.ndarray, density: float) -> float:
        """The chance of so high a peak in noise, where the prior of RM has this density.

        `variances` are the means in noise of the modes' powers. Rice's formula counts the
        crossings of a level.
        """
        level = _surprise(power, variances)
        crossings = 2 * self.spread * np.sqrt(max(level, 1) / np.pi) / density
        return float(min((1 + crossings) * np.exp(-level), 1))


def _surprise(power: float, means: np.ndarray) -> float:
    """−ln of the chance that a sum of exponential variables exceeds `power`, by saddle point."""
    if not power > 1.5 * means.sum():
        return 0.0
    tilt = (1 - np.geomspace(0.9, 1e-4, 100)) / means.max()
    tilted = means / (1 - np.outer(tilt, means))
    at = tilted.sum(axis=1)
    spread = np.sqrt(2 * np.pi * np.sum(tilted**2, axis=1))
    surprise = tilt * at - np.log(tilted / means).sum(axis=1) + np.log(tilt * spread)
    return float(max(np.interp(power, at, surprise, left=0), 0))
