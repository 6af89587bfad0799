"""Descending χ², of one spectrum or of several that share some parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.subbands import SubbandPlan
from pulsemorph.fitting.solve.trust_region import Goal, Point, minimise
from pulsemorph.fitting.solve.whitened import WhitenedSpectrum
from pulsemorph.model.engines.base import CURVATURE, SLOPES, Request
from pulsemorph.model.grid import Grid, Sampling


@dataclass(frozen=True, eq=False)
class Term:
    """One spectrum's part of χ². Its own x is `link` times the x of the whole descent."""

    data: WhitenedSpectrum
    sampling: Sampling
    outline: Grid  # a few channels, on which the length of a step is measured
    parameters: FreeParameters
    rules: np.ndarray  # they stay as they are during a descent, which keeps χ² smooth
    link: np.ndarray
    plan: SubbandPlan | None = None  # for a copy of the residuals at each exact point

    def point(self, x: np.ndarray, exact: bool) -> Point:
        """Its `extra` is the engine's sums and that copy."""
        link, own = self.link, self.link @ x
        model, order = self.parameters.model(own), CURVATURE if exact else SLOPES
        request = Request(model, self.parameters.differentiated, order, self.sampling)
        extra = self.data.evaluate_and_stack(request, self.rules, self.plan if exact else None)
        point = self.parameters.point(own, model, extra[0], exact)
        matrices = (link.T @ matrix @ link for matrix in (point.gauss_newton, point.newton))
        return Point(
            x, point.chi2, point.score @ link, next(matrices), next(matrices), exact, extra
        )

    def metric(self, x: np.ndarray) -> np.ndarray:
        return self.link.T @ self.parameters.metric(self.link @ x, self.outline) @ self.link


def descend(
    terms: Sequence[Term], start: np.ndarray, lower: np.ndarray, upper: np.ndarray, goal: Goal
) -> tuple[Point, bool, int]:
    """The best point, whether it converged, and the passes. Its `extra` is the first term's."""

    def evaluate(x: np.ndarray, exact: bool) -> Point:
        total, *others = (term.point(x, exact) for term in terms)
        for other in others:
            names = "chi2", "score", "gauss_newton", "newton"
            total = replace(total, **{n: getattr(total, n) + getattr(other, n) for n in names})
        return total

    def metric(x: np.ndarray) -> np.ndarray:
        return reduce(np.add, (term.metric(x) for term in terms)) / len(terms)

    if not all(np.isfinite(term.parameters.model(term.link @ start).theta).all() for term in terms):
        raise ParameterError("The starting values give no finite model. Check guess and fix.")
    # Single-precision data and a truncated Gaussian limit how well χ² itself is known.
    null = sum(term.data.null_chi2 for term in terms)
    goal = replace(goal, tolerance=goal.tolerance * max(1, 1e-8 * null))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return minimise(evaluate, metric, start, lower, upper, goal)
