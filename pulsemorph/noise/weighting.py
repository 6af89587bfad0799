"""How a fit weights its samples, and what a difference in χ² then means."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class NoiseModel(Protocol):
    """Fits, scans and sampling all ask this. Arrays are over channels, with NaN where masked."""

    @property
    def true_noise(self) -> np.ndarray:
        """The standard deviation of a sample."""

    @property
    def assumed_noise(self) -> np.ndarray:
        """What the data are divided by."""

    @property
    def score_noise(self) -> np.ndarray | None:
        """What to divide them by instead, so that Jᵀ J is the variance of χ²'s gradient.

        It is None where the assumed noise is the true one, and Jᵀ J is that variance already.
        """


@dataclass(frozen=True, eq=False)
class WhiteNoise:
    """Each channel is weighted by its own noise."""

    true_noise: np.ndarray

    @property
    def assumed_noise(self) -> np.ndarray:
        return self.true_noise

    @property
    def score_noise(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class EqualWeights:
    """Ordinary least squares, for `weighted=False`."""

    true_noise: np.ndarray

    @property
    def assumed_noise(self) -> np.ndarray:
        return np.where(np.isnan(self.true_noise), np.nan, np.sqrt(np.nanmean(self.true_noise**2)))

    @property
    def score_noise(self) -> np.ndarray:
        return self.assumed_noise**2 / self.true_noise


def chi2_inflation(amplitudes: int, signal: float) -> float:
    """The factor by which noise in this many free amplitudes inflates differences in χ².

    `signal` is the pulse's S/N².
    """
    return float(1 + amplitudes / max(signal, np.sqrt(amplitudes), 1))
