"""The errors of a finished fit, from χ² itself wherever that is no parabola.

Near τ = 0 a tail is first of all a delay, and only its square broadens the pulse. An error is
then the least that makes the intervals of one, two and three errors each hold all values whose χ²
is within 1, 4 and 9 of the best.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pulsemorph.fitting.errors.correlated import in_measured_noise
from pulsemorph.fitting.errors.covariance import Errors, estimate_errors, holding
from pulsemorph.fitting.errors.profile import Profile
from pulsemorph.fitting.likelihood.samples import likelihood_for
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.problem import FittedModel, Problem
from pulsemorph.model.engines.base import SLOPES
from pulsemorph.model.pulse import PulseModel

_TAU, _INDEX = "scattering_timescale", "scattering_index"
_LEVELS = 1.0, 2.0, 3.0
_STRIDE = 1.1
_RESTARTS = 2


def final_errors(
    problem: Problem,
    fitted: FittedModel,
    is_acceptable: Callable[[FittedModel], bool] = lambda fitted: True,
) -> tuple[FittedModel, Errors]:
    """If following χ² finds a lower minimum that is acceptable, the fit moves there."""
    errors, lower = _in_assumed_noise(problem, fitted)
    for _ in range(_RESTARTS):
        if lower is None:
            break
        moved = problem.using(fitted.term.likelihood).solve(lower, problem.final)
        if not is_acceptable(moved):
            break
        fitted, (errors, lower) = moved, _in_assumed_noise(problem, moved)
    return fitted, in_measured_noise(problem, errors)


def plain_errors(problem: Problem, fitted: FittedModel) -> Errors:
    """From the curvature alone, allowing for weights that are not those of the true noise."""
    if (likelihood := problem.score_likelihood(fitted)) is None:
        return estimate_errors(fitted)
    model, parameters = fitted.model, fitted.parameters
    sums = likelihood_for(likelihood, model).evaluate(model, parameters.differentiated, SLOPES)
    return estimate_errors(
        fitted, parameters.point(fitted.point.x, model, sums, False).gauss_newton
    )


def at_upper_limit(above: Profile, noise_factor: float = 1.0, within: float = np.inf) -> PulseModel:
    """The model at τ's upper limit. Its τ is infinite if the data set none."""
    rise = POLICY.upper_limit * noise_factor
    end = above.at(rise, within)
    return end if above.reaches(rise - 0.1) else end.set(scattering_timescale=np.inf)


def _in_assumed_noise(problem: Problem, fitted: FittedModel) -> tuple[Errors, PulseModel | None]:
    """And a model that is better than the fit, if one turned up."""
    errors, lower = plain_errors(problem, fitted), None
    if fitted.model.rigid and errors.is_fitted(_TAU):
        errors, lower = _along_tau(fitted, errors, problem.options.weighted)
    if problem.options.weighted and _dm_is_in_doubt(problem, fitted, errors):
        errors = _along_dm(fitted, errors)
    return errors, lower


def _along_tau(
    fitted: FittedModel, errors: Errors, weighted: bool
) -> tuple[Errors, PulseModel | None]:
    if fitted.model.tau > POLICY.parabolic * errors[_TAU]:
        return errors, None
    below, above = (Profile(fitted, _TAU, sign, _STRIDE, (_INDEX,)) for sign in (-1, 1))
    axis = _widest_axis(fitted, _TAU, below, above)
    if weighted and not errors.is_fitted(_INDEX):
        known = holding(fitted, _TAU)
        covariance = known.covariance + np.outer(axis, axis)
        errors = replace(errors, covariance=covariance, unconstrained=known.unconstrained)
    if below.is_at_bound and not below.reaches(POLICY.scattering**0.5):
        errors = replace(errors, at_limit=at_upper_limit(above))
    return errors, below.lower or above.lower


def _dm_is_in_doubt(problem: Problem, fitted: FittedModel, errors: Errors) -> bool:
    """A rigid pulse's DM is if it is faint, and that of a few Gaussians if a width is uncertain.

    Among many components some width always is, and the total error allows for that.
    """
    model, widths = fitted.model, fitted.model["burst_width"]
    if not 0 < errors["dm"] < np.inf or errors.at_bound[model.place("dm")]:
        return False
    if model.rigid:
        return fitted.snr < POLICY.parabolic
    uncertain = errors["burst_width"] > POLICY.poorly_known_width * widths
    uncertain |= (widths < POLICY.unresolved * problem.grid.step) & errors.is_fitted("burst_width")
    return bool(uncertain.any()) and model.components <= POLICY.few_components


def _along_dm(fitted: FittedModel, errors: Errors) -> Errors:
    """A rigid pulse's τ is held, since it has had its own turn."""
    model, dm = fitted.model, fitted.model.place("dm")
    if model.rigid:
        local = holding(fitted, _TAU, _INDEX)
        sides = (Profile(fitted, "dm", sign, _STRIDE, (_TAU, _INDEX)) for sign in (-1, 1))
        reach, least = abs(float(_widest_axis(fitted, "dm", *sides)[dm])), 1.0
    else:
        local, least = errors, POLICY.worth_widening
        reach = max(
            abs(Profile(fitted, "dm", s, 2.0).at(2.0, 0.2).dm - model.dm) / 2 for s in (-1, 1)
        )
    if not (factor := reach / local["dm"]) > least:
        return errors
    along = local.covariance[dm] / local["dm"]
    covariance = errors.covariance + (factor**2 - 1) * np.outer(along, along)
    return replace(errors, covariance=covariance, widened=1.0 if model.rigid else float(factor))


def _widest_axis(fitted: FittedModel, name: str, *sides: Profile) -> np.ndarray:
    """The step in θ of one error along these profiles."""
    for side in sides:
        side.follow(_LEVELS[-1])
    steps = [
        (side.at(rise).theta - fitted.model.theta) / rise for side in sides for rise in _LEVELS
    ]
    return np.asarray(max(steps, key=lambda step: abs(step[fitted.model.place(name)])))
