"""Descending χ², of one spectrum or of several that share some parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol

import numpy as np

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.likelihood.base import Likelihood
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.trust_region import Goal, Point, minimise
from pulsemorph.model.engines.base import CURVATURE, SLOPES, VALUE
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel


class Prior(Protocol):
    """Outside knowledge of the parameters. It adds the squares of its pulls to χ²."""

    def pulls(self, model: PulseModel) -> tuple[np.ndarray, np.ndarray]:
        """How many errors each expectation lies above the model, and the model's slope in θ."""


@dataclass(frozen=True, eq=False)
class Term:
    """One spectrum's χ², as a function of the solver's variables."""

    likelihood: Likelihood
    outline: Grid  # a few channels, on which the length of a step is measured
    parameters: FreeParameters
    prior: Prior | None = None

    @property
    def null_chi2(self) -> float:
        return self.likelihood.data.null_chi2

    def point(self, x: np.ndarray, exact: bool) -> Point:
        """Its `extra` is the likelihood's evaluation."""
        parameters, model = self.parameters, self.parameters.model(x)
        if not np.isfinite(model.theta.sum()):
            raise ParameterError("The starting values give no finite model. Check guess and fix.")
        order = CURVATURE if exact else SLOPES
        sums = self.likelihood.evaluate(model, parameters.differentiated, order)
        point = parameters.point(x, model, sums, exact)
        if self.prior is None:
            return point
        pulls, levers = self.prior.pulls(model)
        levers = levers @ parameters.jacobian(model)
        stiffness = levers.T @ levers
        matrices = point.gauss_newton + stiffness, point.newton + stiffness
        return Point(
            x, point.chi2 + pulls @ pulls, point.score + pulls @ levers, *matrices, exact, sums
        )

    def chi2(self, model: PulseModel) -> float:
        return self.likelihood.evaluate(model, model.mask(), VALUE).chi2 + self.penalty(model)

    def penalty(self, model: PulseModel) -> float:
        """The prior's part of χ²."""
        return 0.0 if self.prior is None else float(np.sum(self.prior.pulls(model)[0] ** 2))

    def metric(self, x: np.ndarray) -> np.ndarray:
        return self.parameters.metric(x, self.outline)


@dataclass(frozen=True, eq=False)
class JointTerms:
    """The sum of several. Each one's own x is its link times the x of the whole."""

    terms: Sequence[Term]
    links: Sequence[np.ndarray]

    @property
    def null_chi2(self) -> float:
        return sum(term.null_chi2 for term in self.terms)

    def point(self, x: np.ndarray, exact: bool) -> Point:
        pairs = [
            (t.point(link @ x, exact), link) for t, link in zip(self.terms, self.links, strict=True)
        ]
        return Point(
            x,
            sum(point.chi2 for point, _ in pairs),
            reduce(np.add, (point.score @ link for point, link in pairs)),
            reduce(np.add, (link.T @ point.gauss_newton @ link for point, link in pairs)),
            reduce(np.add, (link.T @ point.newton @ link for point, link in pairs)),
            exact,
        )

    def metric(self, x: np.ndarray) -> np.ndarray:
        pairs = zip(self.terms, self.links, strict=True)
        return reduce(np.add, (link.T @ t.metric(link @ x) @ link for t, link in pairs)) / len(
            self.terms
        )


def descend(
    term: Term | JointTerms,
    start: np.ndarray | Point,
    limits: tuple[np.ndarray, np.ndarray],
    goal: Goal,
) -> tuple[Point, bool, int]:
    """The best point, whether it converged, and the passes."""
    # Single-precision data and a truncated Gaussian limit how well χ² itself is known.
    if (coarseness := 1e-8 * term.null_chi2) > 1:
        goal = replace(goal, tolerance=goal.tolerance * coarseness)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return minimise(term.point, term.metric, start, *limits, goal)
