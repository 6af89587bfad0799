"""Whether a template's residuals are noise, judged where a misfit shows: summed over channels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.template.likelihood import PlacedPulse
from pulsemorph.model.engines import fourier

_SUBBANDS = 8
_ON_PULSE = 0.1  # of the peak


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


def on_pulse_misfit(pulse: PlacedPulse) -> float:
    """The variance of the residuals under the pulse over that of noise; 1 unless significant.

    In few channels, a changed shape is measured as red noise. But noise would fill the whole turn.
    """
    residual, model = summed_residuals(pulse, 1)[0], _aligned(pulse, pulse.model).sum(axis=0)
    limits, ratios = {min(4**n, len(residual)) for n in range(2, 6)}, [1.0]
    for limit in limits:
        left, profile = (
            np.fft.irfft(np.append(0, each[:limit]), 2 * limit + 1, norm="ortho")
            for each in (residual / np.sqrt(2), model)
        )
        power = left[profile > profile.min() + _ON_PULSE * np.ptp(profile)] ** 2
        if power.size and chdtrc(power.size, power.sum()) < POLICY.misfit_chance / len(limits):
            ratios.append(power.mean())
    return float(max(ratios)) if max(ratios) > POLICY.tolerated_variance else 1.0


def _aligned(pulse: PlacedPulse, values: np.ndarray) -> np.ndarray:
    """Harmonics over (channel, harmonic), turned so that the pulse is at one phase in all."""
    grid, ref_freq = pulse.likelihood.spectrum.grid, pulse.likelihood.ref_freq
    turns = fourier.arrivals(grid, pulse.placement, ref_freq) / grid.span
    return values * fourier.delayed(-turns, values.shape[1])


def summed_residuals(pulse: PlacedPulse, bands: int) -> np.ndarray:
    """Over (sub-band, harmonic), aligned on the pulse. Noise gives real parts of unit variance."""
    noise = pulse.likelihood.noise
    weight = np.abs(pulse.gains)[:, None] * noise.scale
    residual = _aligned(pulse, noise.without_shared(pulse.residual * noise.scale)) * weight
    firsts = np.unique(np.arange(bands) * len(weight) // bands)
    total, variance = (np.add.reduceat(each, firsts) for each in (residual, weight**2))
    return np.asarray(total / np.sqrt(variance + 1e-300))
