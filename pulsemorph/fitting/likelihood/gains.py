"""The pulse's amplitude in each channel.

Free amplitudes waste precision when each is mostly noise, and a smooth spectrum is wrong for a
pulsar that scintillates. So the amplitudes are a smooth spectrum plus a random part, whose size is
measured. Amplitudes are in units of their own noise: each is that channel's S/N.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from pulsemorph.fitting.policy import POLICY

_LEAST_VARIANCE, _ANY_AMPLITUDE = 1e-3, 1e18


@dataclass(frozen=True, eq=False)
class GainPrior:
    smooth: np.ndarray  # (channel, term): the spectra that cost nothing
    variance: np.ndarray  # of each amplitude about them

    @classmethod
    def flat(cls, sensitivity: np.ndarray) -> Self:
        """`sensitivity` is each channel's S/N for a flat spectrum, up to a factor."""
        return cls(sensitivity[:, None], np.full(len(sensitivity), _LEAST_VARIANCE))

    @classmethod
    def free(cls, channels: int) -> Self:
        return cls(np.ones((channels, 1)), np.full(channels, _ANY_AMPLITUDE))

    @classmethod
    def of(cls, amplitudes: np.ndarray, sensitivity: np.ndarray, freq: np.ndarray) -> Self:
        """From the channels' separately measured amplitudes. The smooth part is up to quadratic."""
        x = np.log(freq / freq[len(freq) // 2])
        x /= np.abs(x).max() or 1
        basis = _orthonormal(
            np.array([sensitivity, sensitivity * x, sensitivity * x * x][: len(x)]).T
        )
        coefficients = amplitudes @ basis
        terms = 1 + np.flatnonzero(coefficients**2 > POLICY.gain_term).max(initial=0)
        mean = basis[:, :terms] @ coefficients[:terms]
        # Scintillation scales with the spectrum, but a scintle can stand where that is faint.
        flat = sensitivity**2 * (mean @ mean) / (sensitivity @ sensitivity)
        form = mean**2 + flat / 4 + 1e-12
        excess = np.sum((amplitudes - mean) ** 2) - (len(x) - terms)
        return cls(basis[:, :terms], np.maximum(form * excess / form.sum(), _LEAST_VARIANCE))

    @property
    def freedom(self) -> np.ndarray:
        """From 0 for an amplitude that follows the smooth spectrum to 1 for a free one."""
        return self.variance / (1 + self.variance)

    @cached_property
    def equations(self) -> "GainEquations":
        """Where no interference ties the channels together."""
        return GainEquations(self, self.unpenalised)

    @cached_property
    def unpenalised(self) -> np.ndarray:
        """R over (channel, term), such that the prior's precision is 1 / variance − R Rᵀ."""
        root = np.sqrt(self.variance)[:, None]
        return np.asarray(_orthonormal(self.smooth / root) / root)


class GainEquations:
    """The amplitudes' normal equations, diag(1 + 1 / variance) − L Lᵀ, ready to be solved."""

    def __init__(self, prior: GainPrior, low_rank: np.ndarray) -> None:
        self._root = np.sqrt(prior.freedom)
        self._low_rank = scaled = low_rank * self._root[:, None]
        self._direct = scaled.shape[1] >= len(scaled)
        gram = scaled @ scaled.T if self._direct else scaled.T @ scaled
        self._factor, failed = lapack.dpotrf((1 + 1e-11) * np.eye(len(gram)) - gram)
        if failed:
            raise np.linalg.LinAlgError("The channels' amplitudes have no solution.")

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For a vector over the channels, or for each column of a matrix."""
        scaled = (right.T * self._root).T
        if self._direct:
            solution = lapack.dpotrs(self._factor, scaled)[0]
        else:
            inner = lapack.dpotrs(self._factor, self._low_rank.T @ scaled)[0]
            solution = scaled + self._low_rank @ inner
        return np.asarray(solution.T * self._root).T


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Q of the QR decomposition. On so few columns NumPy's wrapper takes longer than the work."""
    return np.asarray(lapack.dorgqr(*lapack.dgeqrf(columns)[:2])[0])
