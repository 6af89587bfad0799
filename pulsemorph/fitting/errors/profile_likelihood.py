"""Following χ² away from its minimum, where the Hessian alone would mislead."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.errors.correlated import in_measured_noise
from pulsemorph.fitting.errors.covariance import Errors, estimate_errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.problem import CLOSE, FittedModel, Problem
from pulsemorph.model.pulse import PulseModel

_POORLY_KNOWN = 0.2  # a width's relative error
_WORTH_WIDENING = 1.3
UNRESOLVED = 0.35  # a width in samples


def final_errors(problem: Problem, fitted: FittedModel) -> Errors:
    errors = _checked_errors(problem, fitted)
    return errors if problem.score_data else in_measured_noise(problem, errors)


def _checked_errors(problem: Problem, fitted: FittedModel) -> Errors:
    """In white noise. That of DM is checked against χ² itself if a width is uncertain.

    Among many components some width always is, and the total error allows for that.
    """
    errors, model = estimate_errors(fitted, score_variance(problem, fitted)), fitted.model
    widths, dm = model["burst_width"], model.place("dm")
    uncertain = errors["burst_width"] > _POORLY_KNOWN * widths
    uncertain |= (widths < UNRESOLVED * problem.grid.step) & errors.is_fitted("burst_width")
    if (
        not uncertain.any()
        or model.components > POLICY.complex_components
        or not 0 < errors["dm"] < np.inf
        or errors.at_bound[dm]
        or problem.score_data
    ):
        return errors
    ends = [profile_limit(problem, fitted, errors, "dm", rise, 0.2).dm for rise in (-2, 2)]
    factor = float(np.abs(np.array(ends) - model.dm).max() / (2 * errors["dm"]))
    if factor < _WORTH_WIDENING:
        return errors
    along = errors.covariance[dm] / errors["dm"]
    covariance = errors.covariance + (factor**2 - 1) * np.outer(along, along)
    return replace(errors, covariance=covariance, widened=factor)


def score_variance(problem: Problem, fitted: FittedModel) -> np.ndarray | None:
    """Where the weights are not those of the true noise."""
    if problem.score_data is None:
        return None
    sums = problem.slopes(fitted.model, fitted.parameters.differentiated, problem.score_data)
    return fitted.parameters.point(fitted.point.x, fitted.model, sums, False).gauss_newton


def profile_limit(
    problem: Problem, fitted: FittedModel, errors: Errors, name: str, rise: float, within: float
) -> PulseModel:
    """The model at which χ², with the rest refitted, has risen by `rise`² along DM or τ.

    The sign of `rise` is the direction. If a bound comes first, the model is at the bound.
    """
    model, best, sign, rise = fitted.model, fitted.model[name], np.sign(rise), abs(rise)
    entry, error, inflation = model.place(name), errors[name], fitted.chi2_inflation
    slope = errors.covariance[entry] / max(errors.covariance[entry, entry], 1e-300)
    room = abs((fitted.parameters.upper if sign > 0 else fitted.parameters.lower)[entry] - best)
    scale = problem.grid.span / (problem.full_grid.sweep_per_dm if name == "dm" else 1)
    distance = float(np.clip(rise * error, 1e-9 * scale, scale / 10))
    near, near_rise, far, far_rise = 0.0, 0.0, np.inf, np.inf
    for _ in range(16):
        distance = min(distance, room)
        value = best + sign * distance
        held = replace(problem.options, fix={**problem.options.fix, name: np.array([value])})
        # The covariance predicts the other parameters only near the minimum.
        step = np.clip(value - model[name], -3 * error, 3 * error)
        fixed = replace(problem, options=held)
        refit = fixed.solve(model.with_theta(model.theta + slope * step), CLOSE)
        if refit.chi2 - fitted.chi2 > (2 * rise) ** 2 * inflation:
            refit = min(refit, fixed.solve(model, CLOSE), key=lambda each: each.chi2)
        reached = np.sqrt(max(refit.chi2 - fitted.chi2, 0) / inflation)
        if abs(reached - rise) < within or (reached < rise and distance == room):
            break
        if reached < rise:
            near, near_rise, model = distance, reached, refit.model
        else:
            far, far_rise = distance, reached
        if np.isinf(far):
            distance *= min(rise / (reached + 1e-9), 3)
        else:
            share = np.clip((rise - near_rise) / (far_rise - near_rise), 0.1, 0.9)
            distance = near + share * (far - near)
    return refit.model
