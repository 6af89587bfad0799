"""What every model of the noise has. In harmonic k, the covariance between channels is

    N_k = diag(variance_k) + Σ_r u_rk u_rk†

where each u is one source of undispersed interference. Harmonics are independent.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

_LEAST_RED = 0.35  # a quantile over the channels


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """A subclass says how it is measured. `solve` then applies its inverse."""

    white: np.ndarray  # each channel's level
    variance: np.ndarray  # (channel, harmonic)
    modes: np.ndarray  # u, over (source, channel, harmonic)

    @classmethod
    def measure(
        cls, residual: np.ndarray, undispersed: np.ndarray, given: np.ndarray | None = None
    ) -> Self:
        """`undispersed` is the delay of a signal of DM 0 in turns; `given`, a known white level."""
        raise NotImplementedError

    @classmethod
    def weights(cls, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """From each channel's white variance, the one that a fit assumes; and, if those differ,
        the one under which the curvature of χ² is the variance of its gradient.
        """
        return variance, None

    @classmethod
    def of_levels(cls, white: np.ndarray, count: int) -> Self:
        variance = white[:, None].repeat(count, axis=1)
        return cls(white, variance, np.zeros((0, *variance.shape), complex))

    def channels(self, which: np.ndarray) -> Self:
        return type(self)(self.white[which], self.variance[which], self.modes[:, which])

    def times(self, factor: float) -> Self:
        """With every variance raised by this factor."""
        return type(self)(self.white * factor, self.variance * factor, self.modes * factor**0.5)

    def without_lucky_channels(self) -> Self:
        """No channel counts as less red than most others are.

        The slow harmonics are few, so among many red channels some look white by chance, and would
        outweigh all the rest.
        """
        white = self.white[:, None]
        floor = np.quantile(self.variance / white, _LEAST_RED, axis=0)
        return replace(self, variance=np.maximum(self.variance, floor * white))

    def up_to(self, count: int) -> Self:
        if count == self.variance.shape[1]:
            return self
        return type(self)(self.white, self.variance[:, :count], self.modes[..., :count])

    @cached_property
    def scale(self) -> np.ndarray:
        """The factor that gives each harmonic's own noise unit variance."""
        return 1 / np.sqrt(self.variance)

    @cached_property
    def signal_units(self) -> np.ndarray:
        return signal_units(self.white)

    @cached_property
    def is_white(self) -> bool:
        return not len(self.modes) and bool((self.variance == self.white[:, None]).all())

    @cached_property
    def shared_harmonics(self) -> np.ndarray:
        """Those that hold undispersed interference."""
        return np.flatnonzero(self.modes.any(axis=(0, 1)))

    @cached_property
    def directions(self) -> np.ndarray:
        """V over (source, channel, shared harmonic), such that scaled data have N⁻¹ = 1 − V V†.

        This is the Woodbury identity.
        """
        scaled = (self.modes * self.scale)[..., self.shared_harmonics].transpose(2, 0, 1)
        gram = scaled @ scaled.conj().transpose(0, 2, 1) + np.eye(len(self.modes))
        return np.asarray(np.linalg.solve(np.linalg.cholesky(gram), scaled).transpose(1, 2, 0))

    def solve(self, scaled: np.ndarray) -> np.ndarray:
        """N⁻¹ times scaled data: those data less their likeliest undispersed part."""
        if not len(self.shared_harmonics):
            return scaled
        result = scaled.copy()
        amounts = np.einsum("rck,ck->rk", self.directions.conj(), scaled[:, self.shared_harmonics])
        result[:, self.shared_harmonics] -= np.einsum("rck,rk->ck", self.directions, amounts)
        return result

    def white_fit_inflation(self, signal: np.ndarray) -> float:
        """The true variance of this signal's amplitude, in a fit that took the noise for white,
        over the variance that such a fit would report.
        """
        count = signal.shape[1]
        filtered = signal / self.white[:, None]
        own = np.sum(np.abs(filtered) ** 2 * self.variance[:, :count])
        shared = np.sum(
            np.abs(np.einsum("rck,ck->rk", self.modes[..., :count], filtered.conj())) ** 2
        )
        return float((own + shared) / (np.vdot(filtered, signal).real + 1e-300))


def signal_units(white: np.ndarray) -> np.ndarray:
    """How strongly each channel should show a signal with a flat spectrum.

    A quiet channel is taken to have a low gain, and a loud one to hold interference.
    """
    middle = np.sort(white)[(len(white) - 1) // 2 : len(white) // 2 + 1]
    return np.sqrt(np.minimum(white, (middle[0] + middle[-1]) / 2))
