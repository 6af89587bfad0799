"""The fraction p(t) as straight pieces between knots, and what the data say of it.

Its prior is a Gaussian process, whose size and roughness the data choose. A faint pulse thus
gets nearly one angle, and a bright one an angle in every sample.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from pulsemorph.polarisation.thresholds import THRESHOLDS

# Lengths are shares of the pulse; sizes are standard deviations of Q/I, U/I or V/I.
_LENGTHS = (0.05, 0.15, 0.5, 2.0, 10.0)
_SEARCH_LENGTH = 0.5
_SIZES = np.geomspace(0.003, 0.6, 16)
_FEWEST_KNOTS, _MOST_KNOTS = 24, 128
_DRAWS = 200
_FINER = 4


@dataclass(frozen=True, eq=False)
class Knots:
    """Where the pieces meet: closer together where the pulse is bright."""

    phase: np.ndarray  # in turns of the data's length, from the quietest point on
    share: np.ndarray  # how much of the pulse comes before each

    @classmethod
    def under(cls, shape: np.ndarray, snr: float) -> Self:
        samples = len(shape)
        height = np.abs(shape) / np.abs(shape).max()
        padded = np.pad(height, samples // 16, "wrap")
        start = int(np.argmin(np.convolve(padded, np.ones(samples // 16 * 2 + 1), "valid")))
        density = np.sqrt(np.roll(height, -start)) + 2 / samples
        before = (np.cumsum(density) - density / 2) / density.sum()
        count = int(np.clip(snr / 2, _FEWEST_KNOTS, _MOST_KNOTS))
        places = np.interp((np.arange(count) + 0.5) / count, before, np.arange(samples))
        index = np.unique(places.round().astype(int))
        return cls((index + start) / samples, before[index])

    def terms(self, samples: int) -> np.ndarray:
        """Over (knot, sample). They add up to 1."""
        return np.array(
            [self.curve(row, np.arange(samples) / samples) for row in np.eye(len(self.phase))]
        )

    def curve(self, values: np.ndarray, phase: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(phase, self.phase, values, period=1))

    def search_modes(self, gram: np.ndarray) -> np.ndarray:
        """The few profiles in which a faint signal is most likely to show."""
        strength, axes = self._eigenmodes(gram, _SEARCH_LENGTH)
        size = min(THRESHOLDS.faint_snr / np.sqrt(2 * strength.sum()), _SIZES[-1])
        kept = strength * size**2 > min(0.05, strength.max() * size**2 / 2)
        return np.asarray(axes[:, kept] / np.sqrt(size**-2 + strength[kept]))

    def best_modes(self, gram: np.ndarray, sums: np.ndarray) -> np.ndarray:
        posterior = Posterior.of(self, gram, sums)
        return posterior.modes(int(np.argmax(posterior.probability)))

    def _eigenmodes(self, gram: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Profiles that are independent both in a prior of unit size and in the data."""
        root = np.linalg.cholesky(np.exp(-np.abs(self.share - self.share[:, None]) / length))
        strength, axes = np.linalg.eigh(root.T @ gram @ root)
        return np.maximum(strength, 0), root @ axes


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of the values at the knots, as a mixture over the prior's length and size."""

    sums: np.ndarray
    eigenmodes: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, knots: Knots, gram: np.ndarray, sums: np.ndarray) -> Self:
        """`sums` are the data's inner products with the terms, and may be real or complex."""
        return cls(sums, [knots._eigenmodes(gram, length) for length in _LENGTHS])

    @cached_property
    def probability(self) -> np.ndarray:
        logs, parts = [], 1 + np.iscomplexobj(self.sums)
        for strength, axes in self.eigenmodes:
            precision = _SIZES[:, None] ** -2 + strength
            gain = np.abs(self.sums @ axes) ** 2 / precision
            evidence = np.sum(gain - parts * np.log(precision * _SIZES[:, None] ** 2), axis=1) / 2
            # All sizes are equally likely, and those that are tried crowd towards 0.
            logs += list(evidence + np.log(_SIZES))
        odds = np.exp(np.array(logs) - max(logs))
        return np.asarray(odds / odds.sum())

    def modes(self, prior: int) -> np.ndarray:
        """M, for which M Mᵀ is the covariance under that prior, and M Mᵀ `sums` the mean."""
        length, size = divmod(prior, len(_SIZES))
        strength, axes = self.eigenmodes[length]
        return np.asarray(axes / np.sqrt(_SIZES[size] ** -2 + strength))

    @cached_property
    def mean(self) -> np.ndarray:
        likely = np.flatnonzero(self.probability > 1e-4)
        means = [modes @ (self.sums @ modes) for modes in map(self.modes, likely.tolist())]
        return np.asarray(np.average(means, axis=0, weights=self.probability[likely]))

    def draws(self) -> np.ndarray:
        """Over (draw, knot). The same data always give the same draws."""
        rng = np.random.default_rng(0)
        priors = np.searchsorted(np.cumsum(self.probability), (np.arange(_DRAWS) + 0.5) / _DRAWS)
        draws = []
        for prior in np.unique(priors):
            modes = self.modes(prior)
            noise = rng.normal(size=(2, np.sum(priors == prior), modes.shape[1]))
            noise = noise[0] + 1j * noise[1] if np.iscomplexobj(self.sums) else noise[0]
            draws += [(self.sums @ modes + sign * noise) @ modes.T for sign in (1, -1)]
        return np.concatenate(draws)


def linear_sums(draws: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """ΣL of each draw. `profiles` are the terms' shares of I, over (term, sample).

    L is summed between the samples too, so that it does not depend on where they fall.
    Where noise has made the shape negative, L counts as negative, so that the noise cancels.
    """
    fine = fft.irfft(fft.rfft(profiles), _FINER * profiles.shape[1])
    return np.asarray(np.hypot(draws.real @ fine, draws.imag @ fine) @ np.sign(fine.sum(axis=0)))
