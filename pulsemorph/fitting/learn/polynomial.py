"""A shape while it is being learned: each harmonic is a polynomial in ln ν."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander

from pulsemorph.model.engines import fourier
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens.base import Screen
from pulsemorph.model.shapes.gaussian import Gaussian
from pulsemorph.model.shapes.template import descattering

_FEWEST_TERMS, _MOST_TERMS, _TERMS_PER_E_FOLD = 3, 14, 12
_WORTH_KEEPING = 1.6  # the mean power, over that of noise, up to the last harmonic that is kept
_LEAST_SURPLUS = 5.0
_STRONG, _CERTAIN = 8.0, 30.0
_ROOM = 2.0  # a coefficient's prior power, over that of the well-measured ones


@dataclass(frozen=True, eq=False)
class PolynomialShape(Gaussian):
    """The shape as it is in the quiet epochs, whose scattering time is `tau` at `ref_freq`."""

    low: float
    high: float
    coefficients: np.ndarray  # (harmonic from 1, Legendre term)
    ref_freq: float
    tau_index: float
    screen: Screen
    tau: float = 0.0
    shrunk: bool = True  # if not, the coefficients that are kept at all are kept whole

    is_free_form = True

    @property
    def terms(self) -> int:
        return self.coefficients.shape[1]

    @property
    def highest(self) -> int:
        """The last harmonic that holds anything."""
        return 1 + int(np.flatnonzero(self.coefficients.any(axis=1)).max(initial=0))

    def resized(self, count: int, terms: int) -> Self:
        kept = self.coefficients[:count, :terms]
        padding = (0, count - kept.shape[0]), (0, terms - kept.shape[1])
        return replace(self, coefficients=np.pad(kept, padding))

    def basis(self, freq: np.ndarray, terms: int | None = None) -> np.ndarray:
        """Over (channel, term). It is shared between calls, and must not be changed."""
        return _legendre(
            np.asarray(freq, float).tobytes(), self.low, self.high, terms or self.terms
        )

    def observed(self, freq: np.ndarray) -> np.ndarray:
        by_term = np.ascontiguousarray(self.coefficients.T, complex).view(float)
        return np.asarray(self.basis(freq) @ by_term).view(complex)

    def tau_at(self, freq: np.ndarray) -> np.ndarray:
        return self.tau * (freq / self.ref_freq) ** self.tau_index

    def profile(self, model: PulseModel, grid: Grid) -> np.ndarray:
        shape = self.observed(grid.freq)
        return shape * descattering(self, self.screen, grid, shape.shape[1]) if self.tau else shape

    def in_place_of(self, model: PulseModel, period: float) -> PulseModel:
        """That model of one component, with this shape, and a width that describes it."""
        power = np.sum(np.abs(self.coefficients) ** 2, axis=1) + 1e-300
        sharpness = power @ fourier.angular_frequencies(period, len(power)) ** 2 / power.sum()
        return replace(model, shape=self).set(burst_width=float(2 * sharpness) ** -0.5)

    def trimmed(self) -> Self:
        return self.resized(self.highest, self.terms)


@lru_cache(maxsize=256)
def _legendre(freq: bytes, low: float, high: float, terms: int) -> np.ndarray:
    x = 2 * np.log(np.frombuffer(freq) / low) / (np.log(high / low) or 1.0) - 1
    basis = np.ascontiguousarray(legvander(x.clip(-1, 1), terms - 1))
    basis.flags.writeable = False
    return basis


def terms_for(low: float, high: float, channels: int) -> int:
    """The most terms that a band is allowed. Shrinkage decides how many of them are used."""
    wanted = round(_FEWEST_TERMS + _TERMS_PER_E_FOLD * np.log(high / low))
    return int(min(wanted, _MOST_TERMS, channels))


def shrinkage(power: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The Wiener factor of each coefficient, from its power over that of noise (harmonic, term).

    Each term is cut off after the harmonic up to which it clearly holds more than noise.
    `precision` is one over the noise. Where red noise is far larger than the pulse's harmonics are
    elsewhere, a coefficient that stands out a little is still mostly noise.
    """
    index = np.arange(len(power))
    reach = np.maximum(index // 6, 2)
    first, last = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(power))
    running = np.cumsum(np.pad(np.minimum(power, _STRONG), ((1, 0), (0, 0))), axis=0)
    typical = (running[last] - running[first]) / (last - first)[:, None]
    expected = np.maximum(np.where(power > _STRONG, power, typical), 1)
    surplus = np.cumsum(power - _WORTH_KEEPING, axis=0)
    kept = (index[:, None] <= surplus.argmax(axis=0)) & (surplus.max(axis=0) > _LEAST_SURPLUS)
    signal = np.maximum(power - _STRONG, 0) + 1e-30
    plausible = _ROOM * np.average(power / precision, weights=signal) * precision
    expected = np.where(power > _CERTAIN, expected, np.minimum(expected, 1 + plausible))
    return np.asarray(kept * (1 - 1 / expected))
