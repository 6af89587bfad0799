"""Whether scattering is detected, and its upper limit where it is not."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect import starting
from pulsemorph.fitting.errors.covariance import Errors, estimate_errors
from pulsemorph.fitting.errors.profile_likelihood import profile_limit
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.problem import FittedModel, Problem
from pulsemorph.fitting.solve.several_starts import best_of
from pulsemorph.model.pulse import PulseModel

_TAU = "scattering_timescale"


def without_scattering(problem: Problem, model: PulseModel) -> list[PulseModel]:
    """Starts with τ = 0: the same Gaussians, and ones with the tail's delay and spread."""
    tau, width = model.tau * model.tau_factor(problem.grid.centre), model["burst_width"]
    index = starting.blank(problem, 0)["scattering_index"]
    plain = replace(model.set(scattering_timescale=0, scattering_index=index), scattered=False)
    spread = plain.delayed(0.7 * tau)
    if not model.rigid:
        spread = spread.set(burst_width=np.hypot(width, 0.5 * tau))
    return [plain, spread] if tau > 0.2 * width.min() else [spread]


def scattering_is_significant(problem: Problem, fitted: FittedModel, errors: Errors) -> bool:
    """For a fit that kept τ free whatever it came to."""
    tau = fitted.model.tau
    if tau == 0 or tau > POLICY.plain_scattering * errors[_TAU]:
        return bool(tau > 0)
    plain = best_of(problem, without_scattering(problem, fitted.model))
    return plain.chi2 - fitted.chi2 > POLICY.scattering * fitted.chi2_inflation


def scattering_limit(
    problem: Problem, fitted: FittedModel, noise_factor: float
) -> dict[str, float]:
    """The result's upper limit on τ, and its DM there. `fitted` has τ free."""
    fitted = replace(fitted, model=replace(fitted.model, loose=False))
    rise = POLICY.upper_limit * noise_factor
    end = profile_limit(problem, fitted, estimate_errors(fitted), _TAU, rise, 0.05 * noise_factor)
    limit = end.tau if end.tau < 0.999 * fitted.parameters.upper[end.place(_TAU)] else np.inf
    return {"scattering_timescale_upper": limit, "dm_at_scattering_upper": end.dm}
