"""Whether scattering is detected, and its upper limit where it is not."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting import starting
from pulsemorph.fitting.detection import best_of
from pulsemorph.fitting.problem import CLOSE, Model, Problem, Trial
from pulsemorph.fitting.uncertainty import Errors, estimate_errors
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import ARRIVAL, SIGMA, TAU, rows

SCATTERING_THRESHOLD = 9.0
"""On Δχ². τ = 0 is a boundary, so noise passes it with half of χ²₁'s chance: 0.13%."""

_UPPER_LIMIT = 1.96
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


def scattering_limit(problem: Problem, trial: Trial) -> float:
    """The τ at which χ², with the rest refitted, has risen by `_UPPER_LIMIT`² from `trial`'s."""
    model = replace(trial.model, indices=False)
    errors = estimate_errors(trial)
    slope = errors.covariance[TAU] / max(errors.covariance[TAU, TAU], 1e-300)
    low, low_rise, high, high_rise = trial.theta[TAU], 0.0, np.inf, np.inf
    ceiling = trial.layout.upper[TAU]
    tau = (
        low
        + min(_UPPER_LIMIT * errors.sigma[TAU], problem.grid.span / 10)
        + 1e-6 * problem.grid.step
    )
    for _ in range(16):
        tau = min(tau, ceiling)
        held = replace(
            problem.options, fix={**problem.options.fix, "scattering_timescale": np.array([tau])}
        )
        start = replace(model, theta=model.theta + slope * (tau - model.theta[TAU]))
        refit = replace(problem, options=held).solve(start, CLOSE)
        rise = np.sqrt(max(refit.chi2 - trial.chi2, 0) / trial.temperature)
        if abs(rise - _UPPER_LIMIT) < 0.05:
            break
        if rise < _UPPER_LIMIT:
            if tau == ceiling:
                return np.inf
            low, low_rise, model = tau, rise, refit.model
        else:
            high, high_rise = tau, rise
        if np.isinf(high):
            tau = trial.theta[TAU] + (tau - trial.theta[TAU]) * min(_UPPER_LIMIT / (rise + 1e-9), 3)
        else:
            share = np.clip((_UPPER_LIMIT - low_rise) / (high_rise - low_rise), 0.1, 0.9)
            tau = low + share * (high - low)
    return float(tau)
