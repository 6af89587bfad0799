"""From a solved model to the result Dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph._version import __version__
from pulsemorph.fitting.errors.covariance import Errors, estimate_errors
from pulsemorph.fitting.errors.profile_likelihood import final_errors
from pulsemorph.fitting.errors.total import against_free_form, total_errors
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.results.advice import component_dm_advice
from pulsemorph.fitting.results.fluence import measure_fluence
from pulsemorph.fitting.results.review import review
from pulsemorph.fitting.results.schema import (
    BLANKS,
    FORMAT_VERSION,
    VARIABLES,
    all_variables,
    labelled,
)
from pulsemorph.fitting.select.scattering import scattering_is_significant, scattering_limit
from pulsemorph.fitting.solve.problem import CLOSE, FittedModel, Problem, rising
from pulsemorph.model.laws.optional import optional_parameters
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.dispersion import dispersion_constant
from pulsemorph.spectra.xarray_internals import dataset_of

_IN_EVERY_NEW_FIT = ("dm_total_err", "scattering_timescale_total_err", "screen")
_KEPT_ATTRS = ("source", "telescope", "file", "masked", "assumed")


def describe(
    da: xr.DataArray,
    problem: Problem,
    fitted: FittedModel,
    tried: list[FittedModel],
    checked_on: xr.DataArray | None = None,
) -> xr.Dataset:
    """The result of fitting the standardised spectrum `da`.

    Richer models than those tried are looked at only if there are data to be `checked_on`.
    """
    values, order, labels = measure(problem, fitted, final_errors(problem, fitted), tried)
    if checked_on is not None:
        values |= against_free_form(checked_on, problem, fitted.model, values)
        advice = component_dm_advice(problem, fitted)
        values["warnings"] = "\n".join(advice + values["warnings"].splitlines())
    return assemble(da, problem.options.reordered(order), values, len(order), len(tried), labels)


def measure(
    problem: Problem, fitted: FittedModel, errors: Errors, tried: list[FittedModel]
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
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
    values |= _statistics(problem, fitted) | _scattering(problem, fitted, errors, tried)
    values |= _channels(problem, fitted) | _table(problem, fitted, tried)
    jacobian = model.public_jacobian()
    covariance = jacobian @ errors.covariance @ jacobian.T
    unknown = np.isinf(errors.spread(jacobian))
    covariance[unknown], covariance[:, unknown] = np.nan, np.nan
    moved = entries[errors.fitted[entries]]
    values |= {
        "covariance": covariance[np.ix_(moved, moved)],
        "dm_offset": model.dm - problem.grid.dm_incoherent,
        "noise_factor": errors.raised_by_noise,
        "hessian_positive": errors.hessian_positive,
        "residuals_are_noise": verdict.residuals_are_noise,
        "dm_spread": verdict.spreads[0],
        "scattering_timescale_spread": verdict.spreads[1],
        "warnings": "\n".join(verdict.warnings),
    }
    if np.isinf(values.get("scattering_timescale_upper", 0)):
        note = "scattering_timescale has no limit within its bounds, so other values may be biased."
        values["warnings"] = "\n".join([*verdict.warnings, note])
    if verdict.scattering_in_doubt and values.get("scattering_detected"):
        values["scattering_detected"] = False
        values["scattering_timescale_upper"] = model.tau + 2 * errors["scattering_timescale"]
    values |= total_errors(model, values) | _one_gaussian(fitted, tried)
    return values, order, labels[moved].astype(str)


def assemble(
    da: xr.DataArray,
    options: Options,
    values: dict[str, Any],
    components: int = 1,
    models: int = 1,
    fitted: Any = ("dm",),
) -> xr.Dataset:
    """Label `values`, whose channels are in rising order, and fill what they lack with blanks."""
    sizes = {"component": components, "model": models, "freq": da.sizes["freq"]}
    sizes |= {"cov_i": len(fitted), "cov_j": len(fitted)}
    as_given = np.argsort(np.arange(da.sizes["freq"])[rising(da)])
    complete, fields = dict(values), all_variables()
    for name, field in fields.items():
        if name not in values and (field.required or name in _IN_EVERY_NEW_FIT):
            complete[name] = np.full([sizes[dim] for dim in field.dims], BLANKS[field.kind])
        elif name in values and "freq" in field.dims:
            complete[name] = values[name][..., as_given]
    coords: dict[Any, Any] = {
        name: coord for name, coord in da.coords.variables.items()
        if not coord.ndim and name not in complete and name not in VARIABLES and name not in sizes
    }  # fmt: skip
    axes = {"component": np.arange(components), "model": np.arange(models)}
    axes |= {"cov_i": np.array(fitted, str), "cov_j": np.array(fitted, str)}
    coords |= {dim: xr.Variable(dim, labels) for dim, labels in axes.items()}
    coords["freq"] = da.coords.variables["freq"]
    attrs = {name: da.attrs[name] for name in _KEPT_ATTRS if name in da.attrs}
    attrs |= {"data_units": str(da.attrs["units"])} if "units" in da.attrs else {}
    return dataset_of(labelled(fields, complete), coords, attrs | provenance(options))


def provenance(options: Options) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "pulsemorph_version": __version__,
        "settings": options.to_json(),
        "upsample": "auto" if options.upsample is None else np.array(options.upsample),
        "wrap": options.wrap,
        "dispersion_constant": dispersion_constant(),
    }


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
    values = {}
    for name, each in optional_parameters().items():
        zero = 0.0 if each.shared else np.zeros(model.components)
        values[name], values[f"{name}_err"] = zero, zero * np.nan
    for name in model.parameters:
        if stored := model.stored_name(name):
            values[stored], values[f"{stored}_err"] = (
                public[model.place(name)],
                sigma[model.place(name)],
            )
    return values


def _statistics(problem: Problem, fitted: FittedModel) -> dict[str, Any]:
    dof = problem.data.size - problem.parameter_count(fitted)
    return {
        "ref_freq": problem.ref_freq,
        "chi2": fitted.chi2,
        "chi2_null": problem.data.null_chi2,
        "dof": dof,
        "chi2_reduced": fitted.chi2 / dof if dof > 0 else np.nan,
        "n_samples": problem.data.size,
        "n_components": fitted.model.components,
        "snr": np.sqrt(fitted.signal),
        "temperature": fitted.chi2_inflation,
        "converged": fitted.converged,
        "passes": fitted.passes,
        "status": "ok" if fitted.converged else "not converged",
        "spectrum": fitted.model.spectrum.name,
        "screen": fitted.model.screen.name,
    }


def _scattering(
    problem: Problem, fitted: FittedModel, errors: Errors, tried: list[FittedModel]
) -> dict[str, Any]:
    options = problem.options
    if options.scattering is False or "scattering_timescale" in options.fix:
        return {}
    if fitted.model.scattered:
        if options.scattering is None or scattering_is_significant(problem, fitted, errors):
            return {"scattering_detected": True}
        return scattering_limit(problem, fitted, errors.raised_by_noise)
    kind = fitted.model.components, fitted.model.spectrum
    twins = [
        t for t in tried if t.model.scattered and (t.model.components, t.model.spectrum) == kind
    ]
    twin = twins[0] if twins and twins[0].chi2 <= fitted.chi2 + 0.1 else None
    twin = twin or problem.solve(replace(fitted.model, scattered=True), CLOSE)
    return scattering_limit(problem, twin, errors.raised_by_noise)


def _one_gaussian(fitted: FittedModel, tried: list[FittedModel]) -> dict[str, float]:
    """The τ that the literature mostly quotes."""
    name, screen = "scattering_timescale", fitted.model.screen
    singles = [
        t for t in tried if t.model.components == 1 and t.model.tau and t.model.screen == screen
    ]
    if not singles or not fitted.model.tau:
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
