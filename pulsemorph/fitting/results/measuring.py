"""From a solved model to the result's values."""

from dataclasses import replace
from typing import Any

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors, estimate_errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.results.advice import sub_burst_advice, tail_advice
from pulsemorph.fitting.results.fluence import measure_fluence
from pulsemorph.fitting.results.review import review
from pulsemorph.fitting.results.schema import all_variables
from pulsemorph.fitting.results.total import contested_scattering, family_spreads, total_errors
from pulsemorph.fitting.select.choice import Choice
from pulsemorph.fitting.select.evolution import MildEvolution
from pulsemorph.fitting.select.folded import are_separate
from pulsemorph.fitting.select.scattering import at_scattering_limit, scattering_is_significant
from pulsemorph.fitting.select.tail import TailVerdict
from pulsemorph.fitting.solve.problem import CLOSE, FittedModel, Problem
from pulsemorph.model.pulse import PulseModel


def measure(
    problem: Problem,
    fitted: FittedModel,
    errors: Errors,
    tried: list[FittedModel],
    choice: Choice | None = None,
) -> tuple[dict[str, Any], np.ndarray, list[str]]:
    """The result's values by name, the order given to the components, and the fitted labels."""
    model, order = _in_order(problem, fitted.model)
    entries, fields = model.entries_of(order), all_variables()
    labels = np.empty(len(entries), object)
    labels[entries] = model.labels
    verdict = review(problem, fitted, errors, tried, labels.tolist())
    values = parameter_values(model, errors) | measure_fluence(problem, fitted, errors)
    for name, value in values.items():
        if fields[name].dims[:1] == ("component",):
            values[name] = value[order]
    values |= _statistics(problem, fitted) | _channels(problem, fitted)
    values |= _table(problem, fitted, tried) | _one_gaussian(fitted, tried)
    spreads, warnings = np.array(verdict.spreads), verdict.warnings
    if alike := choice and choice.alike:
        moves = [[each.model.dm - model.dm, each.model.tau - model.tau] for each in alike]
        spreads = np.maximum(spreads, np.abs(moves).max(axis=0))
        warnings = [*warnings, sub_burst_advice(alike, model)]
    tail = choice.tail if choice else None
    if tail is None or _is_beyond_doubt(tail, fitted, verdict.residuals_are_noise):
        values |= _scattering(problem, fitted, errors, tried, spreads[1])
    else:
        spreads = np.maximum(spreads, family_spreads(tail, errors))
        values |= contested_scattering(tail, model) if problem.options.asks_for_tail else {}
        warnings = [*warnings, *tail_advice(tail, problem.options, model)]
    if np.isinf(values.get("scattering_timescale_upper", 0)):
        note = "scattering_timescale has no limit within its bounds, so other values may be biased."
        warnings = [*warnings, note]
    jacobian = model.public_jacobian()
    covariance = jacobian @ errors.covariance @ jacobian.T
    unknown = np.isinf(errors.spread(jacobian))
    covariance[unknown], covariance[:, unknown] = np.nan, np.nan
    moved = entries[errors.fitted[entries]]
    values |= {
        "covariance": covariance[moved][:, moved],
        "dm_offset": model.dm - problem.grid.dm_incoherent,
        "noise_factor": errors.raised_by_noise,
        "hessian_positive": errors.hessian_positive,
        "residuals_are_noise": verdict.residuals_are_noise,
        "dm_spread": spreads[0],
        "scattering_timescale_spread": spreads[1],
        "warnings": "\n".join(warnings),
    }
    return values | total_errors(model, values), order, labels[moved].tolist()


def _is_beyond_doubt(tail: TailVerdict, fitted: FittedModel, leaves_noise: bool) -> bool:
    """Whether separate Gaussians leave only noise, and the contest has nothing against them."""
    model = fitted.model
    if not (leaves_noise and are_separate(model, tail.contest.bands.grid.span)):
        return False
    if not (model.tau and tail.contest.asks_for_tail):
        return True
    return tail.detected and not (tail.better_screen or tail.better_index)


def _scattering(
    problem: Problem, fitted: FittedModel, errors: Errors, tried: list[FittedModel], spread: float
) -> dict[str, Any]:
    """τ is not detected if a plausible model, which is `spread` away, does without most of it."""
    options, model = problem.options, fitted.model
    if not options.asks_for_tail:
        return {}
    if model.scattered and model.rigid:
        limit = errors.at_limit
    elif model.scattered:
        detected = options.scattering is None or scattering_is_significant(problem, fitted, errors)
        detected &= model.tau > POLICY.upper_limit * spread
        limit = None if detected else at_scattering_limit(fitted, errors.raised_by_noise)
    else:
        kind = True, model.components, model.spectrum, problem.data
        twins = [
            t
            for t in tried
            if (t.model.scattered, t.model.components, t.model.spectrum, t.term.likelihood.data)
            == kind
        ]
        twin = twins[0] if twins and twins[0].chi2 <= fitted.chi2 + 0.1 else None
        twin = twin or problem.solve(replace(model, scattered=True), CLOSE)
        limit = at_scattering_limit(twin, errors.raised_by_noise)
    if limit is None:
        return {"scattering_detected": True}
    return {"scattering_timescale_upper": limit.tau, "dm_at_scattering_upper": limit.dm}


def _in_order(problem: Problem, model: PulseModel) -> tuple[PulseModel, np.ndarray]:
    """The model with folded arrivals inside the first turn, and its components' order in time."""
    options = problem.options
    constrained = "arrival_time" in options.fix or "arrival_time" in options.bounds
    if problem.grid.folded and options.wrap == "exact" and not constrained:
        model = model.set(arrival_time=model["arrival_time"] % problem.grid.span)
    by_arrival = np.argsort(model["arrival_time"], kind="stable")
    return model, np.arange(model.components) if model.rigid else by_arrival


def parameter_values(model: PulseModel, errors: Errors) -> dict[str, Any]:
    """The public parameters and their errors. What was not fitted has an error of NaN."""
    public = model.public()
    sigma = np.where(errors.fitted, errors.spread(model.public_jacobian()), np.nan)
    values: dict[str, Any] = {}
    for name in model.parameters:
        if stored := model.stored_name(name):
            values[stored], values[f"{stored}_err"] = (
                public[model.place(name)],
                sigma[model.place(name)],
            )
    return values


def _statistics(problem: Problem, fitted: FittedModel) -> dict[str, Any]:
    dof = problem.data.size - problem.parameter_count(fitted)
    chi2, prior = fitted.chi2 - fitted.term.penalty(fitted.model), fitted.term.prior
    return {
        "ref_freq": problem.ref_freq,
        "chi2": chi2,
        "chi2_null": problem.data.null_chi2,
        "dof": dof,
        "chi2_reduced": chi2 / dof if dof > 0 else np.nan,
        "n_samples": problem.data.size,
        "n_components": fitted.model.components,
        "snr": np.sqrt(fitted.signal),
        "temperature": fitted.chi2_inflation,
        "prior_weight": prior.weight if isinstance(prior, MildEvolution) else 0.0,
        "converged": fitted.converged,
        "passes": fitted.passes,
        "status": "ok" if fitted.converged else "not converged",
        "spectrum": fitted.model.spectrum.name,
        "screen": fitted.model.screen.name,
    }


def _one_gaussian(fitted: FittedModel, tried: list[FittedModel]) -> dict[str, float]:
    """The τ that the literature mostly quotes."""
    name, screen = "scattering_timescale", fitted.model.screen
    singles = [
        t for t in tried if t.model.components == 1 and t.model.tau and t.model.screen == screen
    ]
    if not singles or not fitted.model.tau or fitted.model.rigid:
        return {}
    best = min(singles, key=lambda each: (each.model.spectrum != fitted.model.spectrum, each.chi2))
    return {
        f"one_gaussian_{name}": best.model.tau,
        f"one_gaussian_{name}_err": estimate_errors(best)[name],
    }


def _channels(problem: Problem, fitted: FittedModel) -> dict[str, Any]:
    data = problem.data
    level = data.level + data.noise * fitted.sums.solution[:, 1] if data.baseline else data.level
    return {"baseline": np.where(data.live, level, np.nan), "channel_noise": data.noise}


def _table(problem: Problem, fitted: FittedModel, tried: list[FittedModel]) -> dict[str, Any]:
    return {
        "model_components": [float(other.model.components) for other in tried],
        "model_spectrum": [other.model.spectrum.name for other in tried],
        "model_screen": [other.model.screen.name for other in tried],
        "model_scattered": [other.model.scattered for other in tried],
        "model_chosen": [other is fitted for other in tried],
        "model_chi2": [other.chi2 for other in tried],
        "model_bic": [problem.bic(other) for other in tried],
        "model_dm": [other.model.dm for other in tried],
        "model_scattering_timescale": [other.model.tau for other in tried],
    }
