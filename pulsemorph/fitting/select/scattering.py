"""Whether scattering is detected, and its upper limit where it is not."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect import starting
from pulsemorph.fitting.detect.detection import best_of
from pulsemorph.fitting.errors.covariance import Errors, estimate_errors
from pulsemorph.fitting.errors.profile_likelihood import profile_limit
from pulsemorph.fitting.solve.problem import Model, Problem, Trial
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import ARRIVAL, DM, SIGMA, TAU, rows

SCATTERING_THRESHOLD = 9.0
"""On Δχ². τ = 0 is a boundary, so noise passes it with half of χ²₁'s chance: 0.13%."""

UPPER_LIMIT = 1.96
"""The rise of χ² at the limit is this squared: 95% confidence or more, also on the boundary."""


def without_scattering(problem: Problem, model: Model) -> list[Model]:
    """Starts with τ = 0: the same Gaussians, and ones with the tail's delay and spread."""
    plain, spread = model.theta.copy(), model.theta.copy()
    tau = plain[TAU] * starting.tau_factor(problem, plain, problem.grid.centre)
    plain[TAU] = spread[TAU] = 0
    plain[par.TAU_INDEX] = spread[par.TAU_INDEX] = starting.blank(problem, 0)[par.TAU_INDEX]
    rows(spread)[:, ARRIVAL] += 0.7 * tau
    if not model.rigid:
        rows(spread)[:, SIGMA] = np.hypot(rows(spread)[:, SIGMA], 0.5 * tau)
    starts = [plain, spread] if tau > 0.2 * rows(plain)[:, SIGMA].min() else [spread]
    return [replace(model, theta=theta, scattered=False) for theta in starts]


def scattering_is_significant(problem: Problem, trial: Trial, errors: Errors) -> bool:
    """For a fit that kept τ free whatever it came to."""
    tau = trial.theta[TAU]
    if tau == 0 or tau > 6 * errors.sigma[TAU]:
        return bool(tau > 0)
    plain = best_of(problem, without_scattering(problem, trial.model))
    return plain.chi2 - trial.chi2 > SCATTERING_THRESHOLD * trial.temperature


def scattering_limit(problem: Problem, trial: Trial) -> dict[str, float]:
    """The result's upper limit on τ, and its DM there. `trial` has τ free."""
    trial = replace(trial, model=replace(trial.model, indices=False))
    theta = profile_limit(problem, trial, estimate_errors(trial), TAU, UPPER_LIMIT, 0.05)
    limit = theta[TAU] if theta[TAU] < 0.999 * trial.layout.upper[TAU] else np.inf
    return {"scattering_timescale_upper": limit, "dm_at_scattering_upper": theta[DM]}
