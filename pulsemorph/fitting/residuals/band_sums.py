"""A placed pulse and its residuals, aligned on it and summed over each of a few sub-bands."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pulsemorph.fitting.likelihood.placed import PlacedPulse

_SUBBANDS = 8


@dataclass(frozen=True, eq=False)
class BandSums:
    """Over (sub-band, harmonic). Each channel is weighted by |gain| over its variance.

    Divided by `precision`, the sums are means at unit gain.
    """

    model: np.ndarray
    residual: np.ndarray
    precision: np.ndarray  # also the variance of a real or imaginary part of `residual`


@lru_cache(maxsize=1)
def band_sums(pulse: PlacedPulse) -> BandSums:
    """What the prior on the gains leaves of each channel's pulse is no misfit, and is taken out."""
    from pulsemorph.model.engines.harmonic_kernels import add_aligned

    data = pulse.data.unshared
    if pulse.is_shared:
        # The interference is that which the residuals show, and holds none of the pulse.
        data = data.copy()
        left = pulse.weighted_residual / pulse.filter.noise.scale
        data[:, : pulse.filter.count] = left + pulse.harmonics
    bands = min(_SUBBANDS, len(data))
    band, size = np.arange(len(data)) * bands // len(data), (bands, data.shape[1])
    sums, precision = np.zeros((2, *size), complex), np.full(size, 1e-300)
    gains = np.array([pulse.gains, pulse.separate_amplitudes / pulse.norm])
    where = gains, pulse.path.turns, band, np.empty((2, size[1]))
    add_aligned(data, pulse.per_gain, pulse.data.variance, *where, sums, precision)
    return BandSums(sums[0], sums[1], precision)
