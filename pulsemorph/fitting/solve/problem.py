"""A likelihood together with the user's options, and the fitting of one model to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pulsemorph.fitting.likelihood.base import Data, Evaluation, Likelihood
from pulsemorph.fitting.likelihood.harmonics import HarmonicEvaluation
from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.likelihood.samples import likelihood_for
from pulsemorph.fitting.likelihood.subbands import BANDS
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.descent import Prior, Term, descend
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.trust_region import Goal, Point
from pulsemorph.model import parameters as par
from pulsemorph.model.engines.base import SLOPES, VALUE
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.weighting import chi2_inflation

# How far a descent goes, from a first look at a model to the fit that is published.
FIRST_LOOK = Goal(tolerance=0.05, passes=3)
IN_PLACE = Goal(tolerance=0.2, passes=25)
ROUGH = Goal(tolerance=0.05, passes=40)
CLOSE = Goal(tolerance=0.01, passes=40)
FINAL = Goal(tolerance=2e-4, passes=200, exact=True)
FINAL_IN_HARMONICS = Goal(tolerance=2e-3, passes=100)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model at its minimum of χ²."""

    model: PulseModel
    term: Term
    point: Point
    converged: bool
    passes: int
    amplitudes: int  # how many were solved in the channels, with nothing to restrain them

    @property
    def parameters(self) -> FreeParameters:
        return self.term.parameters

    @property
    def sums(self) -> Evaluation:
        return self.point.extra

    @property
    def pulse(self) -> PlacedPulse:
        """Of a fit in harmonics."""
        assert isinstance(self.sums, HarmonicEvaluation)
        return self.sums.pulse

    @property
    def chi2(self) -> float:
        """With the prior's part, if there is one."""
        return self.point.chi2

    @property
    def signal(self) -> float:
        """S/N², without what the free amplitudes gain from noise alone."""
        return max(self.term.null_chi2 - self.chi2 - self.amplitudes, 0.0)

    @property
    def snr(self) -> float:
        return self.signal**0.5

    @property
    def chi2_inflation(self) -> float:
        """Differences in χ² are divided by this before they are judged."""
        return chi2_inflation(self.amplitudes, self.signal)

    def relative_to(self, before: "FittedModel", after: "FittedModel") -> "FittedModel":
        """For changed data: with its χ² as far from that of `after` as it was from `before`."""
        return replace(self, point=replace(self.point, chi2=self.chi2 + after.chi2 - before.chi2))


@dataclass(frozen=True, eq=False)
class Problem:
    likelihood: Likelihood
    options: Options
    ref_freq: float
    full_grid: Grid  # of the live channels at full resolution, which sets the default bounds
    notes: tuple[str, ...] = ()
    prior: Prior | None = None

    @property
    def data(self) -> Data:
        return self.likelihood.data

    @property
    def grid(self) -> Grid:
        return self.data.grid

    @property
    def final(self) -> Goal:
        """For the fit that is published."""
        return FINAL

    @property
    def area_share(self) -> float:
        """The share of the parameters' area that is in the data: the mean of two turns has half."""
        return 0.5 if self.grid.folded and self.options.wrap == "two-period" else 1.0

    @cached_property
    def outline(self) -> Grid:
        """A few live channels spread over the band."""
        return self.full_grid.channels(slice(None, None, 1 + len(self.full_grid.freq) // BANDS))

    @cached_property
    def guess(self) -> dict[str, np.ndarray]:
        """The starting and the fixed values, at this problem's reference frequency."""
        return self.options.guess.at(self.ref_freq, self.grid) | dict(self.options.fix)

    @cached_property
    def held(self) -> list[str]:
        """The parameters that need more channels than there are."""
        count = len(self.full_grid.freq)
        return [name for name, each in par.every_parameter().items() if count < each.least_channels]

    def using(self, likelihood: Likelihood) -> Self:
        return replace(self, likelihood=likelihood)

    def fixing(self, **values: float) -> Self:
        fix = {**self.options.fix, **{name: np.array([value]) for name, value in values.items()}}
        return replace(self, options=replace(self.options, fix=fix))

    def rough_copy(self, fitted: FittedModel) -> "Problem":
        """The cheapest problem that responds to small changes of this model as this one does."""
        return self.using(fitted.term.likelihood)

    def score_likelihood(self, fitted: FittedModel) -> Likelihood | None:
        """Where the weights are not the noise's: one whose curvature is the score's variance."""
        return None

    def free_parameters(self, model: PulseModel) -> FreeParameters:
        return FreeParameters.of(model, self.options, self.full_grid)

    def parameter_count(self, fitted: FittedModel) -> int:
        baselines = self.data.live_channels * self.data.baseline
        return len(fitted.point.x) + fitted.amplitudes + baselines

    def bic(self, fitted: FittedModel) -> float:
        return fitted.chi2 + POLICY.parameter_price(self.parameter_count(fitted), self.data.size)

    def value(self, model: PulseModel) -> Evaluation:
        """χ² and the channels' solutions, with nothing else fitted."""
        return likelihood_for(self.likelihood, model).evaluate(model, model.mask(), VALUE)

    def slopes(self, model: PulseModel, entries: np.ndarray) -> Evaluation:
        """The sums along these entries of θ."""
        return likelihood_for(self.likelihood, model).evaluate(model, entries, SLOPES)

    def solve_holding(self, model: PulseModel, goal: Goal, *names: str) -> FittedModel:
        return self.solve(model, goal, self.free_parameters(model).holding(*names))

    def term(self, parameters: FreeParameters, goal: Goal) -> Term:
        likelihood = likelihood_for(self.likelihood, parameters.start, not goal.exact)
        return Term(likelihood, self.outline, parameters, self.prior)

    def solve(
        self, model: PulseModel, goal: Goal, parameters: FreeParameters | None = None
    ) -> FittedModel:
        """Minimise χ² from `model`, or from the start that `parameters` have."""
        parameters = parameters or self.free_parameters(model)
        return minimum(
            self.term(parameters, goal), parameters.pick(parameters.base), parameters.limits, goal
        )


def minimum(
    term: Term, start: np.ndarray | Point, limits: tuple[np.ndarray, np.ndarray], goal: Goal
) -> FittedModel:
    """The descent goes on if the model has left what its likelihood was prepared for."""
    passes = 0
    for again in True, True, False:
        point, converged, more = descend(term, start, limits, goal)
        start, passes, model = point.x, passes + more, term.parameters.model(point.x)
        if not again or term.likelihood.suits(model):
            break
        term = replace(term, likelihood=term.likelihood.adapted(model))
    return FittedModel(
        model, term, point, converged, passes, term.likelihood.free_amplitudes(model)
    )
