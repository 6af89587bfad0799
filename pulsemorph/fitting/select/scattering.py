"""Whether scattering is detected, and its upper limit where it is not."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.errors.final import at_upper_limit
from pulsemorph.fitting.errors.profile import Profile
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search import starting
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


def at_scattering_limit(fitted: FittedModel, noise_factor: float) -> PulseModel:
    """The model at τ's upper limit. `fitted` has τ free."""
    held = tuple(name for name, each in fitted.model.parameters.items() if each.on_request)
    above = Profile(fitted, _TAU, 1, POLICY.upper_limit * noise_factor, held)
    return at_upper_limit(above, noise_factor, 0.05 * noise_factor)
