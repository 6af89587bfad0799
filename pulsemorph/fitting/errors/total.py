"""The errors to publish, which hold both the noise and the choice of model.

One spectrum cannot fully tell a tail from a lopsided pulse. So the total error adds, in quadrature,
the rms distance from the answer of a family of models that the data allow.
"""

from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.free_form import free_form
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.template.spectrum import harmonics_of, in_subbands, obstacle
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import THIN

_NAMES = "dm", "scattering_timescale"


def total_errors(
    da: xr.DataArray | None, problem: Problem, model: PulseModel, values: dict[str, Any]
) -> dict[str, float]:
    """`values` are the fit's other results. Without `da`, the family has only Gaussians."""
    best = np.array([model[name] for name in _NAMES])
    formal, spread = (np.array([values[n + end] for n in _NAMES]) for end in ("_err", "_spread"))
    gaps = [np.zeros(2), *[spread] * bool(spread.any())]
    if da is not None and _has_free_form(da, problem, model):
        gaps += _free_form_gaps(da, problem, model, bool(values["residuals_are_noise"]))
    if (
        not np.isnan(limit := values.get("scattering_timescale_upper", np.nan))
        and not model.scattered
    ):
        # Any τ up to the limit is allowed, and it would move DM with it.
        moved = np.array([values["dm_at_scattering_upper"], limit]) - best
        formal = np.hypot([formal[0], 0], moved / POLICY.upper_limit)
    total = np.sqrt(formal**2 + np.mean(np.square(gaps), axis=0))
    return {f"{name}_total_err": each for name, each in zip(_NAMES, total, strict=True)}


def _has_free_form(da: xr.DataArray, problem: Problem, model: PulseModel) -> bool:
    options = problem.options
    held = options.scattering is False or bool(set(_NAMES) & set(options.fix))
    return not (held or model.screen != THIN or model.extra_laws or obstacle(da))


def _free_form_gaps(
    da: xr.DataArray, problem: Problem, model: PulseModel, leaves_noise: bool
) -> list[np.ndarray]:
    """One Gaussian that leaves only noise is doubted only if a free-form shape contradicts it."""
    simple = leaves_noise and model.components == 1
    if simple and problem.options.components:
        return []
    spectrum, best = in_subbands(harmonics_of(da)[0], model.dm), [model[name] for name in _NAMES]
    fixed = free_form(spectrum, model)
    if not simple:
        return [fixed.values - best, free_form(spectrum, model, evolving=True).values - best]
    gap = fixed.values - best
    return [gap] if abs(gap[1]) > POLICY.contradicting_errors * fixed.errors[1] else []
