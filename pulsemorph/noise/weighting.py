"""Noise that is taken for white, and what a difference in χ² means with free amplitudes."""

from typing import Self

import numpy as np

from pulsemorph.noise.base import NoiseModel
from pulsemorph.noise.harmonic import HarmonicNoise


class WhiteNoise(NoiseModel):
    """Each channel is weighted by its own level, whatever else its noise holds."""

    @classmethod
    def measure(
        cls, residual: np.ndarray, undispersed: np.ndarray, given: np.ndarray | None = None
    ) -> Self:
        white = HarmonicNoise.measure(residual, undispersed).white if given is None else given
        return cls.of_levels(white, residual.shape[1])


class EqualWeights(WhiteNoise):
    """Ordinary least squares, for `weighted=False`."""

    @classmethod
    def weights(cls, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assumed = np.where(np.isnan(variance), np.nan, np.nanmean(variance))
        return assumed, assumed**2 / variance


def chi2_inflation(amplitudes: int, signal: float) -> float:
    """The factor by which noise in this many free amplitudes inflates differences in χ².

    `signal` is the pulse's S/N².
    """
    return float(1 + amplitudes / max(signal, np.sqrt(amplitudes), 1))
