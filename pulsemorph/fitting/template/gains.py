"""The pulse's amplitude in each channel.

Free amplitudes waste precision when each is mostly noise, and a smooth spectrum is wrong for a
pulsar that scintillates. So the amplitudes are a smooth spectrum plus a random part, whose size is
measured. Amplitudes are in units of their own noise: each is that channel's S/N.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pulsemorph.fitting.policy import POLICY

_TERMS = 3
_LEAST_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False)
class GainPrior:
    smooth: np.ndarray  # (channel, term): the spectra that cost nothing
    variance: np.ndarray  # of each amplitude about them

    @classmethod
    def flat(cls, sensitivity: np.ndarray) -> Self:
        """`sensitivity` is each channel's S/N for a flat spectrum, up to a factor."""
        return cls(sensitivity[:, None], np.full(len(sensitivity), _LEAST_VARIANCE))

    @classmethod
    def of(cls, amplitudes: np.ndarray, sensitivity: np.ndarray, freq: np.ndarray) -> Self:
        """From the channels' separately measured amplitudes."""
        x = np.log(freq / np.median(freq))
        powers = (x[:, None] / (np.abs(x).max() or 1)) ** np.arange(min(_TERMS, len(x)))
        basis = np.linalg.qr(sensitivity[:, None] * powers)[0]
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
        return np.asarray(np.linalg.qr(self.smooth / root)[0] / root)


class GainEquations:
    """The amplitudes' normal equations, diag(1 + 1 / variance) − L Lᵀ, ready to be solved."""

    def __init__(self, prior: GainPrior, low_rank: np.ndarray) -> None:
        self._root = np.sqrt(prior.freedom)[:, None]
        self._low_rank = scaled = low_rank * self._root
        self._direct = scaled.shape[1] >= len(scaled)
        gram = scaled @ scaled.T if self._direct else scaled.T @ scaled
        self._factor = cho_factor((1 + 1e-11) * np.eye(len(gram)) - gram, check_finite=False)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For each column of `right` (channel, n)."""
        scaled = right * self._root
        if self._direct:
            return self._root * cho_solve(self._factor, scaled, check_finite=False)
        inner = cho_solve(self._factor, self._low_rank.T @ scaled, check_finite=False)
        return np.asarray(self._root * (scaled + self._low_rank @ inner))
