"""Whether a template's residuals are noise, judged where a misfit shows: summed over channels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.template.likelihood import PlacedPulse
from pulsemorph.model.engines import fourier

_SUBBANDS = 8


@dataclass(frozen=True)
class Misfit:
    ratio: float  # the largest significant variance over that of noise; 1 if there is none
    share: float  # the excess power in the band's sum, as a share of the pulse's


def misfit(pulse: PlacedPulse) -> Misfit:
    whole, parts = (summed_residuals(pulse, bands) for bands in (1, _SUBBANDS))
    count = whole.shape[1]
    limits = sorted({min(4**n, count) for n in range(1, 7)})
    tests = [np.abs(cells[:, :limit]) ** 2 for cells in (whole, parts) for limit in limits]
    ratios = [
        power.mean() / 2
        for power in tests
        if power.mean() / 2 > POLICY.tolerated_variance
        and chdtrc(2 * power.size, power.sum()) < POLICY.misfit_chance / len(tests)
    ]
    excess = max(power.sum() - 2 * power.size for power in tests[: len(limits)])
    share = excess / max(pulse.explained, 1) if ratios else 0.0
    return Misfit(float(max(ratios, default=1.0)), float(max(share, 0)))


def summed_residuals(pulse: PlacedPulse, bands: int) -> np.ndarray:
    """Over (sub-band, harmonic), aligned on the pulse. Noise gives real parts of unit variance."""
    likelihood = pulse.likelihood
    grid, noise = likelihood.spectrum.grid, likelihood.noise
    turns = fourier.arrivals(grid, pulse.placement, likelihood.ref_freq) / grid.span
    weight = np.abs(pulse.gains)[:, None] * noise.scale
    residual = noise.without_shared(pulse.residual * noise.scale)
    residual *= weight * fourier.delayed(-turns, residual.shape[1])
    firsts = np.unique(np.arange(bands) * len(weight) // bands)
    total, variance = (np.add.reduceat(each, firsts) for each in (residual, weight**2))
    return np.asarray(total / np.sqrt(variance + 1e-300))
