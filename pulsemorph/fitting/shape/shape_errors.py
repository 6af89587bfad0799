"""What the uncertainty of a shared shape adds to each fit that is made with it."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.learn.alignment import alignment_covariance
from pulsemorph.fitting.learn.joint import DM, EPOCH, TAU, Member
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.results.outcome import Outcome
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.solve.problem import FittedModel, Problem


def with_alignment_errors(fitted: FittedModel, errors: Errors, shape: SharedShape) -> Errors:
    """A template's errors of timing differ across the band, so each epoch feels them in its way."""
    pulse = fitted.pulse
    if (point := shape.zero_point(pulse.grid.centre)) is None or not point.misalignments:
        return errors
    # Near τ = 0 the response of τ is not linear, and its error is far larger anyway.
    names = (DM, EPOCH) if errors.at_limit else (DM, TAU, EPOCH)
    member = Member(pulse, tuple(name for name in names if errors.is_fitted(name).any()))
    extra = alignment_covariance(member, point.misalignments_at(pulse.grid.freq))
    return replace(errors, covariance=errors.covariance + extra)


def with_shape_errors(outcome: Outcome, shape: SharedShape) -> Outcome:
    """With the errors that all fits share, and total errors and a limit on τ that hold them."""
    if (fitted := outcome.fitted) is None:
        return outcome
    values, model = dict(outcome.values), fitted.model
    if point := shape.zero_point(outcome.problem.full_grid.centre):
        common = point.dm_err, point.tau_err / model.tau_factor(point.freq)
    else:
        common = _following_the_gaussians(outcome.problem, fitted, shape)
    for name, error in zip((DM, TAU), common, strict=True):
        values[f"{name}_shape_err"] = error
        own = values[f"{name}_err" if model.scattered else f"{name}_total_err"]
        values[f"{name}_total_err"] = np.hypot(own, 0 if np.isnan(error) else error)
    if f"{TAU}_upper" in values and not np.isnan(common[1]):
        values[f"{TAU}_upper"] = np.hypot(values[f"{TAU}_upper"], POLICY.upper_limit * common[1])
    return outcome.with_values(**values)


def _following_the_gaussians(
    problem: Problem, fitted: FittedModel, shape: SharedShape
) -> tuple[float, float]:
    """How far DM and τ would follow them within their errors."""
    covariance = shape.gaussians.covariance
    if fitted.model.shape.is_free_form or len(covariance) != len(fitted.model.theta):
        return np.nan, np.nan
    wanted = (covariance.diagonal() > 0) | fitted.parameters.free
    matrix = problem.slopes(replace(fitted.model, rigid=False), wanted).gauss_newton
    own = fitted.parameters.jacobian(fitted.model) / np.sqrt(
        fitted.point.gauss_newton.diagonal() + 1e-300
    )
    response = own @ np.linalg.pinv(own[wanted].T @ matrix @ own[wanted]) @ own[wanted].T @ matrix
    variance = response @ covariance[np.ix_(wanted, wanted)] @ response.T
    sigma = fitted.model.with_theta(np.sqrt(np.abs(variance.diagonal())))
    return sigma.dm, sigma.tau
