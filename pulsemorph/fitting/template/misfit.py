"""Whether a template's residuals are noise, judged where a misfit shows: summed over channels."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.template.likelihood import PlacedPulse

_SUBBANDS = 8
_ON_PULSE = 0.1  # of the peak


@dataclass(frozen=True)
class Misfit:
    ratio: float  # the largest significant variance over that of noise; 1 if there is none
    share: float  # the excess power in the band's sum, as a share of the pulse's
    excess: float  # the largest excess of χ²; 0 if none is significant


def misfit(pulse: PlacedPulse) -> Misfit:
    whole, parts = summed_residuals(pulse)
    count = whole.shape[1]
    limits = sorted({min(4**n, count) for n in range(1, 7)})
    tests = [np.abs(cells[:, :limit]) ** 2 for cells in (whole, parts) for limit in limits]
    ratios = [
        power.mean() / 2
        for power in tests
        if power.mean() / 2 > POLICY.tolerated_variance
        and chdtrc(2 * power.size, power.sum()) < POLICY.misfit_chance / len(tests)
    ]
    if not ratios:
        return Misfit(1.0, 0.0, 0.0)
    excesses = [float(power.sum() - 2 * power.size) for power in tests]
    share = max(0, *excesses[: len(limits)]) / max(pulse.explained, 1)
    return Misfit(float(max(ratios)), share, max(excesses))


def on_pulse_misfit(pulse: PlacedPulse) -> float:
    """The variance of the residuals under the pulse over that of noise; 1 unless significant.

    In few channels, a changed shape is measured as red noise. But noise would fill the whole turn.
    """
    residual, model = summed_residuals(pulse)[0][0], _aligned(pulse, pulse.model).sum(axis=0)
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
    return values * pulse.delay[:, : values.shape[1]].conj()


@lru_cache(maxsize=1)
def summed_residuals(pulse: PlacedPulse) -> tuple[np.ndarray, np.ndarray]:
    """Over (1, harmonic) and (sub-band, harmonic), aligned on the pulse.

    Noise gives real parts of unit variance. What the prior on the gains leaves of each channel's
    pulse is no misfit, and is taken out.
    """
    noise = pulse.likelihood.noise
    left = noise.without_shared(pulse.residual * noise.scale)
    spare = pulse.separate_amplitudes - pulse.amplitudes
    left[:, : pulse.likelihood.count] -= spare[:, None] * pulse.unit
    weight = np.abs(pulse.gains)[:, None] * noise.scale
    band = np.arange(len(weight)) * _SUBBANDS // len(weight)
    members = 1.0 * (band == np.unique(band)[:, None])
    total = (members @ (_aligned(pulse, left) * weight).view(float)).view(complex)
    variance = members @ weight**2 + 1e-300
    whole = total.sum(axis=0, keepdims=True) / np.sqrt(variance.sum(axis=0))
    return whole, total / np.sqrt(variance)
