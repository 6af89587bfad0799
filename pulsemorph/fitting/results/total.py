"""The errors to publish, which hold both the noise and the choice of model.

One spectrum cannot fully tell a tail from a lopsided pulse. So the total error adds, in quadrature,
how far the answer moves in a family of models that the data allow.
"""

from typing import Any

import numpy as np
from scipy.special import softmax

from pulsemorph.fitting.errors.covariance import Errors, estimate_errors, holding
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.select.scattering import at_scattering_limit
from pulsemorph.fitting.select.tail import TailContest, TailVerdict
from pulsemorph.model.pulse import PulseModel

_TAU, _INDEX = "scattering_timescale", "scattering_index"
_NAMES, _LIMIT = ("dm", _TAU), f"{_TAU}_upper"


def total_errors(model: PulseModel, values: dict[str, Any]) -> dict[str, float]:
    """And τ's upper limit, raised to allow for them. `values` are the fit's other results."""
    formal, spread = (np.array([values[n + end] for n in _NAMES]) for end in ("_err", "_spread"))
    limit = values.get(_LIMIT, np.nan)
    if not np.isnan(limit) and not model.scattered:
        # Any τ up to the limit is allowed, and it would move DM with it.
        moved = np.array([values["dm_at_scattering_upper"] - model.dm, limit])
        formal = np.hypot([formal[0], 0], moved / POLICY.upper_limit)
    total = np.hypot(formal, spread)
    errors = {f"{name}_total_err": each for name, each in zip(_NAMES, total, strict=True)}
    if np.isnan(limit):
        return errors
    return errors | {
        _LIMIT: model.tau + np.hypot(limit - model.tau, POLICY.upper_limit * spread[1])
    }


def contested_scattering(verdict: TailVerdict, model: PulseModel) -> dict[str, Any]:
    """Whether τ is detected, and if not its limit, before the family's spread is added."""
    contest = verdict.contest
    if verdict.detected and model.tau:
        return {"scattering_detected": True}
    limit = at_scattering_limit(contest.tail, 1.0)
    tau = max(contest.tau_of(limit) / model.tau_factor(contest.centre), model.tau)
    return {"scattering_detected": False, _LIMIT: tau, "dm_at_scattering_upper": limit.dm}


def family_spreads(verdict: TailVerdict, errors: Errors) -> np.ndarray:
    """How far DM and τ may lie from those of a fit, beyond its formal errors.

    τ is compared in the middle of the band, so a reference frequency far from it adds nothing.
    """
    contest = verdict.contest
    model, tail = errors.model, contest.tail.model
    scale = np.array([1, model.tau_factor(contest.centre)])

    def squares(first: PulseModel, second: PulseModel) -> np.ndarray:
        return np.square([first.dm - second.dm, contest.tau_of(first) - contest.tau_of(second)])

    best = model if model.scattered else tail
    formal = np.array([errors[name] for name in _NAMES]) * scale
    # Where no tail is reported, its limit already holds τ's error, and what that does to DM.
    tempered = estimate_errors(contest.tail) if model.scattered else holding(contest.tail, _TAU)
    variance = np.maximum(_in_mid_band(tempered, contest) ** 2 - formal**2, 0)
    variance += np.mean([squares(each.model, best) for each in contest.family], axis=0)
    if contest.asks_for_tail:
        # What of a tail does not lengthen as scattering does may be the pulse's own.
        scales = tail[_INDEX] / contest.index if contest.index else 1.0
        own = max(1 - scales, 0) if verdict.detected else 0.5
        variance += (own**2 + POLICY.own_tail**2) * squares(tail, contest.no_tail.model)
    if contest.asks_for_tail and tail.tau:
        others, gains = zip(*contest.other_screens, strict=True)
        odds = softmax([np.log(POLICY.given_screen_odds), *np.array(gains) / 2])[1:]
        variance += odds @ [squares(each.model, best) for each in others]
    return np.asarray(np.sqrt(variance) / scale)


def _in_mid_band(errors: Errors, contest: TailContest) -> np.ndarray:
    """The errors of DM, and of τ in the middle of the band."""
    model = errors.model
    slope = model.mask(_TAU) * model.tau_factor(contest.centre)
    slope = slope + model.mask(_INDEX) * contest.tau_of(model) * np.log(
        contest.centre / model.ref_freq
    )
    return errors.spread(np.array([model.mask("dm"), slope], float))
