"""The flux outside the eclipse, and how it varies."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pulsemorph.tracking.analysis.eclipses.curve import LightCurve


@dataclass(frozen=True, eq=False)
class Levelled:
    """A light curve as a fraction of the mean flux outside eclipses, nulls and dips."""

    level: np.ndarray  # in data units
    flux: np.ndarray
    error: np.ndarray
    clear: np.ndarray  # the weight of each epoch as one that shows the pulsar undimmed
    residual: np.ndarray

    @classmethod
    def of(cls, curve: LightCurve, shares: np.ndarray, off: np.ndarray) -> Self:
        """`shares` are what the eclipse lets by, and `off` the chances of a null or dip."""
        clear = (1 - off) * shares**4 + 1e-9
        weights = clear / (1 + curve.error**2)
        sums, totals = (np.bincount(curve.scale, weights * each) for each in (curve.flux, shares))
        level = sums[curve.scale] / (totals[curve.scale] + 1e-300)
        level = np.where(level > 0, level, 1.0)
        flux = curve.flux / level
        return cls(level * curve.unit, flux, curve.error / level, clear, flux - shares)

    @property
    def scatter(self) -> float:
        """The rms beyond the noise."""
        weights = self.clear / (self.error**2 + np.median(self.error) ** 2) ** 2
        return float(np.sqrt(max(np.average(self.residual**2 - self.error**2, None, weights), 0)))
