"""A placed pulse and its residuals, aligned on it and summed over each of a few sub-bands."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pulsemorph.fitting.template.likelihood import PlacedPulse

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
    from pulsemorph.model.engines.harmonic_kernels import add_aligned_data, add_aligned_pulses

    likelihood, gains = pulse.likelihood, np.abs(pulse.gains)
    data, variance, (turns, tau) = likelihood.unshared, likelihood.variance, pulse.sums[:2]
    if len(likelihood.used_noise.shared_harmonics):
        # The interference is that which the residuals show, and holds none of the pulse.
        data = data.copy()
        data[:, : likelihood.count] = pulse.weighted_residual / likelihood.scale + pulse.model
    bands = min(_SUBBANDS, len(data))
    band, size = np.arange(len(data)) * bands // len(data), (bands, data.shape[1])
    (total, model, whole), precision = np.zeros((3, *size), complex), np.full(size, 1e-300)
    add_aligned_data(data, variance, gains, turns, band, np.empty((2, size[1])), total, precision)
    shape, omega = likelihood.smeared_shape, likelihood.omega
    for out, factors in (model, gains), (whole, pulse.separate_amplitudes / pulse.norm):
        add_aligned_pulses(shape, variance, gains * factors, omega, tau, band, out)
    return BandSums(model, total - whole, precision)
