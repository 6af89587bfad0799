"""Red noise, periodic signals and undispersed interference, measured from residuals."""

from typing import Self

import numpy as np

from pulsemorph.model.engines.fourier import with_delay
from pulsemorph.noise import common_mode
from pulsemorph.noise.base import NoiseModel, signal_units
from pulsemorph.noise.correlated import harmonic_variance, power_of

_MOST_MODES = 4
_CHANNELS_PER_MODE = 3
_REFINEMENTS = 5
_SETTLED = 1.5  # the fall in any harmonic's variance below which refining stops


class HarmonicNoise(NoiseModel):
    @classmethod
    def measure(
        cls, residual: np.ndarray, undispersed: np.ndarray, given: np.ndarray | None = None
    ) -> Self:
        white, variance = harmonic_variance(power_of(residual), given)
        left = with_delay(residual, -undispersed)
        modes: list[np.ndarray] = []
        unseen: np.ndarray | float = 0.0
        while len(modes) < min(_MOST_MODES, len(left) // _CHANNELS_PER_MODE):
            unit = signal_units(white)
            if (mode := common_mode.strongest_mode(left, variance, unit)) is None:
                break
            for _ in range(_REFINEMENTS):
                mode = common_mode.refined(mode, left, variance, unit)
                rest = left - np.outer(mode.pattern, mode.series)
                # Fitting the series took some of the channels' own noise with it.
                taken = unseen + np.outer(mode.pattern**2, mode.uncertainty)
                before = variance
                white, variance = harmonic_variance(power_of(rest) + taken, given)
                if np.mean(before / variance, axis=0).max() < _SETTLED:
                    break
            left, unseen = rest, taken
            modes.append(with_delay(np.outer(mode.pattern, np.sqrt(mode.variance)), undispersed))
        return cls(white, variance, np.reshape(np.array(modes, complex), (-1, *residual.shape)))
