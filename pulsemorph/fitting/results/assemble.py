"""From a solved model to the result Dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph._version import __version__
from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.errors.profile_likelihood import final_errors
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.results.fluence import measure_fluence
from pulsemorph.fitting.results.review import bic, parameter_count, review
from pulsemorph.fitting.results.schema import BLANKS, FORMAT_VERSION, VARIABLES, labelled
from pulsemorph.fitting.select.scattering import scattering_is_significant, scattering_limit
from pulsemorph.fitting.solve.problem import CLOSE, Model, Problem, Trial, rising
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import ARRIVAL, DM, TAU, rows
from pulsemorph.spectra.dispersion import dispersion_constant

_KEPT_ATTRS = ("source", "telescope", "file", "masked", "assumed")


def describe(da: xr.DataArray, problem: Problem, trial: Trial, tried: list[Trial]) -> xr.Dataset:
    """The result of fitting the standardised spectrum `da`."""
    values, order, fitted = measure(problem, trial, final_errors(problem, trial), tried)
    return assemble(da, problem.options.reordered(order), values, len(order), len(tried), fitted)


def measure(
    problem: Problem, trial: Trial, errors: Errors, tried: list[Trial]
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """The result's values by name, the order given to the components, and the fitted labels."""
    spectrum = trial.model.spectrum
    theta, order = _in_order(problem, trial.model)
    entries = np.append(np.arange(4), 4 + 5 * order[:, None] + np.arange(5))
    labels = np.empty(len(theta), object)
    labels[entries] = par.labels(len(order), spectrum)
    verdict = review(problem, trial, errors, tried, labels.tolist())

    values = parameter_values(theta, spectrum, errors) | measure_fluence(problem, trial, errors)
    for name, value in values.items():
        if VARIABLES[name].dims[:1] == ("component",):
            values[name] = value[order]
    values |= _statistics(problem, trial) | _scattering(problem, trial, errors, tried)
    values |= _channels(problem, trial) | _table(problem, trial, tried)
    jacobian = par.public_jacobian(theta, spectrum)
    covariance = jacobian @ errors.covariance @ jacobian.T
    unknown = np.isinf(errors.spread(jacobian))
    covariance[unknown], covariance[:, unknown] = np.nan, np.nan
    fitted = entries[errors.fitted[entries]]
    values |= {
        "covariance": covariance[np.ix_(fitted, fitted)],
        "dm_offset": theta[DM] - problem.grid.dm_incoherent,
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
        values["scattering_timescale_upper"] = theta[TAU] + 2 * errors.sigma[TAU]
    return values, order, labels[fitted].astype(str)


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
    complete = dict(values)
    for name, field in VARIABLES.items():
        if name not in values and field.required:
            complete[name] = np.full([sizes[dim] for dim in field.dims], BLANKS[field.kind])
        elif name in values and "freq" in field.dims:
            complete[name] = values[name][..., as_given]
    coords: dict[Any, Any] = {
        name: coord for name, coord in da.coords.variables.items()
        if not coord.ndim and name not in VARIABLES and name not in sizes
    }  # fmt: skip
    coords |= {"component": np.arange(components), "model": np.arange(models)}
    coords |= {"cov_i": np.array(fitted, str), "cov_j": np.array(fitted, str)}
    coords["freq"] = da["freq"].variable
    attrs = {name: da.attrs[name] for name in _KEPT_ATTRS if name in da.attrs}
    return xr.Dataset(labelled(VARIABLES, complete), coords, attrs | provenance(options))


def provenance(options: Options) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "pulsemorph_version": __version__,
        "settings": options.to_json(),
        "upsample": "auto" if options.upsample is None else np.array(options.upsample),
        "wrap": options.wrap,
        "dispersion_constant": dispersion_constant(),
    }


def _in_order(problem: Problem, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """θ with folded arrivals inside the first turn, and the components' order by arrival."""
    theta, options = model.theta.copy(), problem.options
    arrival = rows(theta)[:, ARRIVAL]
    constrained = "arrival_time" in options.fix or "arrival_time" in options.bounds
    if problem.grid.folded and options.wrap == "exact" and not constrained:
        arrival %= problem.grid.span
    return theta, np.arange(len(arrival)) if model.rigid else np.argsort(arrival, kind="stable")


def parameter_values(theta: np.ndarray, spectrum: str, errors: Errors) -> dict[str, Any]:
    """What was not fitted has an error of NaN."""
    sigma = np.where(errors.fitted, errors.spread(par.public_jacobian(theta, spectrum)), np.nan)
    estimates, sigmas = par.unpack(par.to_public(theta, spectrum)), par.unpack(sigma)
    values = {}
    for name, stored in par.stored_names(spectrum).items():
        if stored:
            values[stored], values[f"{stored}_err"] = estimates[name], sigmas[name]
    return values


def _statistics(problem: Problem, trial: Trial) -> dict[str, Any]:
    dof = problem.data.size - parameter_count(problem, trial)
    return {
        "ref_freq": problem.sampling.ref_freq,
        "chi2": trial.chi2,
        "chi2_null": problem.data.null_chi2,
        "dof": dof,
        "chi2_reduced": trial.chi2 / dof if dof > 0 else np.nan,
        "n_samples": problem.data.size,
        "n_components": trial.model.components,
        "snr": np.sqrt(trial.signal),
        "temperature": trial.temperature,
        "converged": trial.converged,
        "passes": trial.passes,
        "status": "ok" if trial.converged else "not converged",
        "spectrum": trial.model.spectrum,
    }


def _scattering(
    problem: Problem, trial: Trial, errors: Errors, tried: list[Trial]
) -> dict[str, Any]:
    options = problem.options
    if options.scattering is False or "scattering_timescale" in options.fix:
        return {}
    if trial.model.scattered:
        if options.scattering is None or scattering_is_significant(problem, trial, errors):
            return {"scattering_detected": True}
        return scattering_limit(problem, trial)
    kind = trial.model.components, trial.model.spectrum
    twins = [
        t for t in tried if t.model.scattered and (t.model.components, t.model.spectrum) == kind
    ]
    twin = twins[0] if twins and twins[0].chi2 <= trial.chi2 + 0.1 else None
    twin = twin or problem.solve(replace(trial.model, scattered=True), CLOSE)
    return scattering_limit(problem, twin)


def _channels(problem: Problem, trial: Trial) -> dict[str, Any]:
    data = problem.data
    level = data.level + data.noise * trial.sums.solution[:, 1] if data.baseline else data.level
    return {"baseline": np.where(data.live, level, np.nan), "channel_noise": data.noise}


def _table(problem: Problem, trial: Trial, tried: list[Trial]) -> dict[str, Any]:
    return {
        "model_components": [float(other.model.components) for other in tried],
        "model_spectrum": [other.model.spectrum for other in tried],
        "model_scattered": [other.model.scattered for other in tried],
        "model_chosen": [other is trial for other in tried],
        "model_chi2": [other.chi2 for other in tried],
        "model_bic": [bic(problem, other) for other in tried],
        "model_dm": [other.theta[DM] for other in tried],
        "model_scattering_timescale": [other.theta[TAU] for other in tried],
    }
