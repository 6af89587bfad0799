"""Whether a fit's residuals are noise, judged where a misfit shows: summed over channels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.likelihood.samples import SampleEvaluation
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals import samples
from pulsemorph.fitting.residuals.band_sums import band_sums
from pulsemorph.fitting.solve.problem import FittedModel, Problem

_ON_PULSE = 0.1  # of the peak


@dataclass(frozen=True)
class Misfit:
    ratio: float  # the largest significant variance over that of noise; 1 if there is none
    share: float  # the excess power in the band's sum, as a share of the pulse's
    excess: float  # the largest excess of χ²; 0 if none is significant


def leaves_noise(problem: Problem, fitted: FittedModel) -> bool:
    reduced, chance = reduced_chi2(problem, fitted)
    return reduced <= POLICY.most_reduced_chi2 + chance and misfit_ratio(fitted) == 1


def reduced_chi2(problem: Problem, fitted: FittedModel) -> tuple[float, float]:
    """And how far from 1 chance may take it."""
    dof = max(problem.data.size - problem.parameter_count(fitted), 1)
    return fitted.chi2 / dof, 5 * (2 / dof) ** 0.5


def misfit_ratio(fitted: FittedModel) -> float:
    """Of any final fit: the largest variance of its summed residuals over that of noise, or 1."""
    if not isinstance(fitted.sums, SampleEvaluation):
        return max(misfit(fitted.pulse).ratio, on_pulse_misfit(fitted.pulse))
    assert fitted.sums.residual is not None
    return samples.misfit(fitted.sums.residual, fitted.model.dm)


def misfit(pulse: PlacedPulse) -> Misfit:
    whole, parts = _whitened(pulse)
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
    sums = band_sums(pulse)
    residual, model = _whitened(pulse)[0][0], sums.model.sum(axis=0) / sums.precision.sum(axis=0)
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


def _whitened(pulse: PlacedPulse) -> tuple[np.ndarray, np.ndarray]:
    """The residuals over (1, harmonic) and (sub-band, harmonic), with parts of unit variance."""
    sums = band_sums(pulse)
    whole = sums.residual.sum(axis=0, keepdims=True) / np.sqrt(sums.precision.sum(axis=0))
    return whole, sums.residual / np.sqrt(sums.precision)
