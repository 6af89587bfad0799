"""χ² summed over samples, in white noise. It suits any mask, and data larger than memory."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pulsemorph.fitting.likelihood.base import Likelihood
from pulsemorph.fitting.likelihood.filters import is_band_limited
from pulsemorph.fitting.likelihood.harmonics import HarmonicLikelihood
from pulsemorph.fitting.likelihood.subbands import SubbandPlan, Subbands
from pulsemorph.fitting.likelihood.whitened import WhitenedSpectrum
from pulsemorph.model.engines.analytic.engine import AnalyticEngine
from pulsemorph.model.engines.base import CURVATURE, Request
from pulsemorph.model.grid import Sampling
from pulsemorph.model.pulse import PulseModel

MOST_SAMPLES_HELD = 2**24  # beyond which a spectrum is not loaded whole


@dataclass(frozen=True, eq=False)
class SampleEvaluation:
    chi2: float
    score: np.ndarray
    gauss_newton: np.ndarray
    newton: np.ndarray
    solution: np.ndarray
    residual: Subbands | None

    def variance_of(self, weights: np.ndarray) -> float:
        return float(np.sum(weights**2 * self.solution[:, -len(weights) :].T))


@dataclass(frozen=True, eq=False)
class SampleLikelihood:
    data: WhitenedSpectrum
    sampling: Sampling
    rules: np.ndarray | None = None  # of the quadrature across each channel
    plan: SubbandPlan | None = None  # for a copy of the residuals, wherever the curvature is taken

    def adapted(self, model: PulseModel) -> Self:
        needed = self.data.rules(model, self.sampling)
        return replace(self, rules=needed if self.rules is None else np.maximum(self.rules, needed))

    def suits(self, model: PulseModel) -> bool:
        # A rule that is a step short in a few channels costs nothing measurable.
        short = np.maximum(self.data.rules(model, self.sampling) - self.rules, 0)
        return bool(np.mean(short**2) < 0.05)

    def evaluate(self, model: PulseModel, entries: np.ndarray, order: int) -> SampleEvaluation:
        return self.evaluate_and_stack(
            model, entries, order, self.plan if order == CURVATURE else None
        )

    def evaluate_and_stack(
        self, model: PulseModel, entries: np.ndarray, order: int, plan: SubbandPlan | None
    ) -> SampleEvaluation:
        assert self.rules is not None
        request = Request(model, entries, order, self.sampling)
        sums, residual = self.data.evaluate_and_stack(request, self.rules, plan)
        parts = sums.chi2, sums.score, sums.gauss_newton, sums.newton, sums.solution
        return SampleEvaluation(*parts, residual)

    def free_amplitudes(self, model: PulseModel) -> int:
        return self.data.live_channels * model.spectrum.amplitudes_per_channel(model.components)


def likelihood_for(likelihood: Likelihood, model: PulseModel, rough: bool = False) -> Likelihood:
    """Adapted to the model. What the analytic kernel lacks is summed in harmonics if it can be.

    In a `rough` fit, only the brightest component need be free of aliases.
    """
    if isinstance(likelihood, SampleLikelihood) and not AnalyticEngine().supports(model):
        data = likelihood.data
        suitable = data.baseline and data.size <= MOST_SAMPLES_HELD and not model.rigid
        suitable &= not model.spectrum.free_amplitudes or model.spectrum.relative
        judged = model.only([np.argmax(model["log_fluence"])]) if rough else model
        if suitable and is_band_limited(judged, data.grid, likelihood.sampling):
            likelihood = HarmonicLikelihood(data.in_harmonics, free_gains=True)
    return likelihood.adapted(model)
