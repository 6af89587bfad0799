"""The errors to publish, which hold both the noise and the choice of model.

One spectrum cannot fully tell a tail from a lopsided pulse. So the total error adds, in quadrature,
how far the answer moves in a family of models that the data allow: the plausible sets of
Gaussians, each with its own spectrum, and a free-form shape.
"""

from typing import Any

import numpy as np

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.results.free_form import Estimate, free_form
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.spectrum import Spectrum, obstacle
from pulsemorph.model.pulse import PulseModel

_OVERLAP = 1.5  # in σ
_NAMES = "dm", "scattering_timescale"


def total_errors(
    model: PulseModel, values: dict[str, Any], rival: Estimate | None = None
) -> dict[str, float]:
    """`values` are the fit's other results. Without a `rival`, the family has only Gaussians."""
    best = np.array([model[name] for name in _NAMES])
    formal, spread = (np.array([values[n + end] for n in _NAMES]) for end in ("_err", "_spread"))
    if rival is not None:
        # The Gaussians then no longer stand for the whole family, so their range counts as 2σ.
        spread = np.hypot(spread / 2, np.maximum(np.abs(rival.values - best), rival.errors))
    limit = values.get("scattering_timescale_upper", np.nan)
    if not np.isnan(limit) and not model.scattered:
        # Any τ up to the limit is allowed, and it would move DM with it.
        moved = np.array([values["dm_at_scattering_upper"], limit]) - best
        formal = np.hypot([formal[0], 0], moved / POLICY.upper_limit)
    total = np.hypot(formal, spread)
    return {f"{name}_total_err": each for name, each in zip(_NAMES, total, strict=True)}


def against_free_form(
    spectrum: Spectrum, problem: Problem, model: PulseModel, values: dict[str, Any]
) -> dict[str, Any]:
    """The total errors, and the withdrawal of a detection of τ that they do not bear out."""
    rival = _free_form_rival(spectrum, problem, model, bool(values["residuals_are_noise"]))
    revised: dict[str, Any] = total_errors(model, values, rival)
    margin = POLICY.upper_limit * revised["scattering_timescale_total_err"]
    confirmed = rival is not None and rival.confirms_tail(model.tau)
    if values.get("scattering_detected") and model.tau < margin and not confirmed:
        revised |= {"scattering_detected": False, "scattering_timescale_upper": model.tau + margin}
    return revised


def _free_form_rival(
    spectrum: Spectrum, problem: Problem, model: PulseModel, leaves_noise: bool
) -> Estimate | None:
    """Separate Gaussians that leave noise are doubted only where a free-form shape disagrees."""
    options, simple = problem.options, leaves_noise and _are_separate(model, problem.grid.span)
    held = options.scattering is False or bool(set(_NAMES) & set(options.fix))
    white = isinstance(problem, SampleProblem)
    if held or (simple and white and options.components):
        return None
    if model.extra_laws or obstacle(spectrum.grid):
        return None
    rival = free_form(spectrum, model, white)
    agrees = abs(rival.values[1] - model.tau) <= POLICY.contradicting_errors * rival.errors[1]
    # Several faint Gaussians are more often a blurred view of a complex pulse than the truth.
    vouches = model.components == 1 or not rival.errors[1] > POLICY.vouching_error * model.tau > 0
    return None if simple and agrees and vouches else rival


def _are_separate(model: PulseModel, period: float) -> bool:
    """Whether no two components overlap, to make a lopsided pulse, or hide in each other's tail."""
    arrival, reach = model["arrival_time"], _OVERLAP * model["burst_width"] + model.tau / 2
    gaps = np.abs((arrival - arrival[:, None] + period / 2) % period - period / 2)
    return bool(np.all((gaps > reach + reach[:, None]) | np.eye(len(arrival), dtype=bool)))
