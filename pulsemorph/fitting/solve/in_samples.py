"""A problem in white noise, with the copies in sub-bands on which models are tried out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.likelihood.samples import SampleLikelihood
from pulsemorph.fitting.likelihood.subbands import BANDS, SubbandPlan, Subbands
from pulsemorph.fitting.likelihood.whitened import WhitenedSpectrum
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.solve.descent import Term
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.problem import FittedModel, Problem
from pulsemorph.fitting.solve.trust_region import Goal
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.engines.base import VALUE
from pulsemorph.model.pulse import PulseModel


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleProblem(Problem):
    likelihood: SampleLikelihood
    true_noise: np.ndarray  # which the weights need not follow
    aligned_dm: float = np.nan  # of a copy in sub-bands
    score_data: WhitenedSpectrum | None = None
    before_subtraction: "SampleProblem | None" = None  # where interference was taken out

    @classmethod
    def of(
        cls, spectrum: Spectrum, options: Options, serial: bool = False, notes: tuple[str, ...] = ()
    ) -> Self:
        def whitened(noise: np.ndarray | None) -> WhitenedSpectrum:
            return WhitenedSpectrum(spectrum.values, spectrum.grid, noise, options.baseline, serial)

        data, score_data = whitened(spectrum.noise), None
        true_noise = data.noise
        assumed, for_score = options.noise.weights(true_noise**2)
        if for_score is not None:
            data, score_data = whitened(np.sqrt(assumed)), whitened(np.sqrt(for_score))
        if data.size - data.live_channels * options.baseline < 8:
            raise SpectrumError(f"Only {data.size} samples are not masked, too few for a fit.")
        return cls(
            likelihood=SampleLikelihood(data, options.sampling),
            options=options,
            ref_freq=options.ref_freq or spectrum.centre,
            full_grid=spectrum.grid.channels(data.live),
            notes=notes,
            true_noise=true_noise,
            score_data=score_data,
        )

    @property
    def data(self) -> WhitenedSpectrum:
        return self.likelihood.data

    def subband_plan(self, dm: float) -> SubbandPlan:
        """The last plan serves again while its sub-bands stay aligned to a tenth of a sample."""
        tolerance = 0.1 * BANDS * self.grid.step
        plan = self._plans[0] if self._plans else None
        stale = plan is None or abs(dm - plan.dm) * self.outline.sweep_per_dm > tolerance
        if plan is None or (stale and self.data.live_channels > BANDS):
            plan = SubbandPlan.of(self.grid, self.data.weight, dm, self.true_noise)
            self._plans[:] = [plan]
        return plan

    @cached_property
    def _plans(self) -> list[SubbandPlan]:
        return []

    def coarsened(self, dm: float) -> tuple[Self, Subbands]:
        """This problem on sub-bands that are aligned for a pulse near this DM."""
        plan = self.subband_plan(dm)
        if not self._copies or self._copies[0][0] is not plan:
            bands, small = self.data.stack(plan), self.data.live_channels <= BANDS
            coarse = None if small else replace(self.on(bands), aligned_dm=plan.dm)
            self._copies[:] = [(plan, coarse, bands)]
        _, coarse, bands = self._copies[0]
        return coarse or self, bands

    @cached_property
    def _copies(self) -> list[tuple[SubbandPlan, Self | None, Subbands]]:
        return []

    def on(self, bands: Subbands) -> Self:
        """The same options, on other data."""
        data = WhitenedSpectrum(bands.values, bands.grid, bands.noise, self.data.baseline, True)
        likelihood = SampleLikelihood(data, self.options.sampling)
        return replace(
            self,
            likelihood=likelihood,
            true_noise=data.noise,
            score_data=None,
            before_subtraction=None,
        )

    def residual(self, model: PulseModel) -> Subbands:
        likelihood, plan = self.likelihood.adapted(model), self.subband_plan(model.dm)
        residual = likelihood.evaluate_and_stack(model, model.mask(), VALUE, plan).residual
        assert residual is not None
        return residual

    def rough_copy(self, fitted: FittedModel) -> Self:
        return self.coarsened(fitted.model.dm)[0]

    def score_likelihood(self, fitted: FittedModel) -> SampleLikelihood | None:
        return SampleLikelihood(self.score_data, self.options.sampling) if self.score_data else None

    def term(self, parameters: FreeParameters, goal: Goal) -> Term:
        """An exact goal also gives the residuals in sub-bands."""
        term = super().term(parameters, goal)
        if not (goal.exact and isinstance(term.likelihood, SampleLikelihood)):
            return term
        plan = self.subband_plan(parameters.start.dm)
        return replace(term, likelihood=replace(term.likelihood, plan=plan))
