"""Following χ² away from its minimum, where the Hessian alone would mislead."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors, estimate_errors
from pulsemorph.fitting.solve.problem import CLOSE, Problem, Trial
from pulsemorph.model.engines.analytic.engine import Request
from pulsemorph.model.engines.analytic.packing import SLOPES
from pulsemorph.model.parameters import DM, GLOBAL, SIGMA, rows

_POORLY_KNOWN = 0.2  # a width's relative error
_WORTH_WIDENING = 1.3
UNRESOLVED = 0.35  # a width in samples


def final_errors(problem: Problem, trial: Trial) -> Errors:
    """The errors to publish. Those of DM are checked against χ² itself if a width is uncertain."""
    errors = estimate_errors(trial, _unweighted_score_variance(problem, trial))
    widths, sigma = rows(trial.theta)[:, SIGMA], errors.sigma
    uncertain = rows(sigma)[:, SIGMA] > _POORLY_KNOWN * widths
    uncertain |= (widths < UNRESOLVED * problem.grid.step) & rows(errors.fitted)[:, SIGMA]
    if not uncertain.any() or not 0 < sigma[DM] < np.inf or errors.at_bound[DM] or problem.meat:
        return errors
    ends = [profile_limit(problem, trial, errors, DM, rise, 0.2)[DM] for rise in (-2, 2)]
    factor = float(np.abs(np.array(ends) - trial.theta[DM]).max() / (2 * sigma[DM]))
    if factor < _WORTH_WIDENING:
        return errors
    along = errors.covariance[DM] / sigma[DM]
    covariance = errors.covariance + (factor**2 - 1) * np.outer(along, along)
    return replace(errors, covariance=covariance, widened=factor)


def _unweighted_score_variance(problem: Problem, trial: Trial) -> np.ndarray | None:
    if problem.meat is None:
        return None
    layout, theta = trial.layout, trial.theta
    request = Request(theta, layout.differentiated, SLOPES, problem.sampling, trial.model.spectrum)
    sums = problem.meat.evaluate(request, problem.meat.rules(theta, problem.sampling))
    return layout.point(trial.point.x, theta, sums, False).gauss_newton


def profile_limit(
    problem: Problem, trial: Trial, errors: Errors, entry: int, rise: float, within: float
) -> np.ndarray:
    """θ where χ², with the rest refitted, has risen by `rise`² along a global parameter.

    The sign of `rise` is the direction. If a bound comes first, θ is at the bound.
    """
    model, best, sign, rise = trial.model, trial.theta[entry], np.sign(rise), abs(rise)
    slope = errors.covariance[entry] / max(errors.covariance[entry, entry], 1e-300)
    room = abs((trial.layout.upper if sign > 0 else trial.layout.lower)[entry] - best)
    scale = problem.grid.span / (problem.full_grid.sweep_per_dm if entry == DM else 1)
    distance = float(np.clip(rise * errors.sigma[entry], 1e-9 * scale, scale / 10))
    near, near_rise, far, far_rise = 0.0, 0.0, np.inf, np.inf
    for _ in range(16):
        distance = min(distance, room)
        value = best + sign * distance
        held = replace(
            problem.options, fix={**problem.options.fix, GLOBAL[entry]: np.array([value])}
        )
        # The covariance predicts the other parameters only near the minimum.
        step = np.clip(value - model.theta[entry], *np.array([-3, 3]) * errors.sigma[entry])
        starts = [replace(model, theta=model.theta + share * slope * step) for share in (1, 0)]
        fixed = replace(problem, options=held)
        refit = fixed.solve(starts[0], CLOSE)
        if refit.chi2 - trial.chi2 > (2 * rise) ** 2 * trial.temperature:
            refit = min(refit, fixed.solve(starts[1], CLOSE), key=lambda each: each.chi2)
        reached = np.sqrt(max(refit.chi2 - trial.chi2, 0) / trial.temperature)
        if abs(reached - rise) < within or (reached < rise and distance == room):
            break
        if reached < rise:
            near, near_rise, model = distance, reached, refit.model
        else:
            far, far_rise = distance, reached
        if np.isinf(far):
            distance *= min(rise / (reached + 1e-9), 3)
        else:
            distance = near + np.clip((rise - near_rise) / (far_rise - near_rise), 0.1, 0.9) * (
                far - near
            )
    return refit.theta
