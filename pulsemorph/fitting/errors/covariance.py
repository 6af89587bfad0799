"""The covariance of a fit, and what it cannot be trusted for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pulsemorph.fitting.solve.problem import FittedModel
from pulsemorph.fitting.solve.trust_region import Point, is_positive
from pulsemorph.model.grid import Grid
from pulsemorph.model.metric import pulse_metric
from pulsemorph.model.pulse import PulseModel

_NUDGE = 0.1  # errors
_LONGEST_NUDGE = 0.05  # widths of the pulse


@dataclass(frozen=True, eq=False)
class Errors:
    """`errors[name]` is the 1σ error of a parameter, as `model[name]` is its value."""

    model: PulseModel
    covariance: np.ndarray  # of θ; zero for what was not fitted
    fitted: np.ndarray
    unconstrained: np.ndarray
    at_bound: np.ndarray
    hessian_positive: bool
    widened: float = 1.0  # the factor by which a flat χ² raised the error of DM
    raised_by_noise: float = 1.0  # the largest factor by which correlated noise raised an error
    at_limit: PulseModel | None = None  # of a rigid pulse whose τ may be 0: at τ's upper limit

    @cached_property
    def sigma(self) -> np.ndarray:
        return self.spread(np.eye(len(self.fitted)))

    def __getitem__(self, name: str) -> Any:
        return self.sigma[self.model.place(name)]

    def is_fitted(self, name: str) -> Any:
        return self.fitted[self.model.place(name)]

    def axes(self) -> np.ndarray:
        """Independent 1σ displacements of θ, whose outer products sum to the covariance."""
        scale = np.sqrt(np.maximum(self.covariance.diagonal(), 1e-300))
        size, axes = np.linalg.eigh(self.covariance / scale / scale[:, None])
        return (scale[:, None] * axes * np.sqrt(np.abs(size))).T[size > 1e-10]

    def nudges(self, grid: Grid) -> Iterator[tuple[PulseModel, float]]:
        """For each of `axes`, the model moved along it, and by what share of the axis.

        The moves are small enough to be linear, however large the errors are.
        """
        model, metric = self.model, pulse_metric(self.model, grid)
        positive = model.mask("scattering_timescale", "burst_width")
        for axis in self.axes():
            share = min(_NUDGE, _LONGEST_NUDGE / np.sqrt(axis @ metric @ axis + 1e-300))
            share *= -1 if (model.theta + share * axis < 0)[positive].any() else 1
            moved = model.theta + share * axis
            yield model.with_theta(np.where(positive & (moved < 0), model.theta, moved)), share

    def nudges_of_the_shape(self, grid: Grid) -> Iterator[tuple[PulseModel, float]]:
        """Those of `nudges` that change the pulse's form. Only τ does that to a rigid pulse."""
        tau = self.model.place("scattering_timescale")
        if not self.model.rigid:
            yield from self.nudges(grid)
        elif (variance := self.covariance[tau, tau]) > 0:
            axis = self.covariance[tau] / np.sqrt(variance)
            yield self.model.with_theta(self.model.theta + _NUDGE * axis), _NUDGE

    def spread(self, jacobian: np.ndarray) -> np.ndarray:
        """The errors of quantities with these derivatives by θ."""
        variance = np.vecdot(jacobian @ self.covariance, jacobian)
        sigma = np.sqrt(np.maximum(variance, 0))
        return np.where(np.abs(jacobian) @ self.unconstrained > 0, np.inf, sigma)


_ESTIMATED: WeakKeyDictionary[FittedModel, Errors] = WeakKeyDictionary()


def estimate_errors(fitted: FittedModel, score_variance: np.ndarray | None = None) -> Errors:
    """Several checks ask for those of one fitted model, so they are kept for as long as it is."""
    if score_variance is not None:
        return _estimate(fitted, score_variance)
    if fitted not in _ESTIMATED:
        _ESTIMATED[fitted] = _estimate(fitted, None)
    return _ESTIMATED[fitted]


def _estimate(fitted: FittedModel, score_variance: np.ndarray | None) -> Errors:
    parameters, point = fitted.parameters, fitted.point
    if score_variance is None and fitted.amplitudes:
        score_variance = point.gauss_newton
    covariance, unconstrained, positive = invert(point, score_variance, fitted.chi2_inflation)
    jacobian = parameters.jacobian(fitted.model)
    return Errors(
        fitted.model,
        jacobian @ covariance @ jacobian.T,
        parameters.free,
        np.abs(jacobian) @ unconstrained > 0,
        parameters.at_bound(point.x),
        positive,
    )


def holding(fitted: FittedModel, *names: str) -> Errors:
    """The errors if these parameters were known."""
    point, kept = fitted.point, ~fitted.parameters.are(*names)
    matrices = {name: getattr(point, name)[kept][:, kept] for name in ("gauss_newton", "newton")}
    point = replace(point, x=point.x[kept], **matrices)
    term = replace(fitted.term, parameters=fitted.parameters.holding(*names))
    return _estimate(replace(fitted, point=point, term=term), None)


def invert(
    point: Point, score_variance: np.ndarray | None, chi2_inflation: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The covariance of x, which of x is unconstrained, and whether the Hessian is positive.

    The covariance is H⁻¹, with H half the Hessian of χ², unless the score's variance V differs
    from H; then it is H⁻¹ V H⁻¹. Free amplitudes a carry noise, so that V goes as a² + 1 while H
    goes as a². The Gauss–Newton matrix G, made from the fitted amplitudes, has just that excess.
    """
    diagonal = point.gauss_newton.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    size, axes = np.linalg.eigh(point.gauss_newton * scale * scale[:, None])
    known = size > 1e-12
    unconstrained = np.linalg.norm(axes[:, ~known], axis=1) > 1e-3
    # In this basis G is the identity.
    basis = scale[:, None] * axes[:, known] / np.sqrt(size[known])
    hessian = basis.T @ point.newton @ basis
    positive = is_positive(hessian)
    inverse = np.linalg.inv(hessian) if positive else chi2_inflation * np.eye(len(hessian))
    if score_variance is not None:
        inverse = inverse @ basis.T @ score_variance @ basis @ inverse
    return basis @ inverse @ basis.T, unconstrained, positive
