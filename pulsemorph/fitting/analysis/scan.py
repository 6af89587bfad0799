"""The χ² grid over one or two parameters, with the rest refitted at each point."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.fitting.analysis.restore import Restored, restore
from pulsemorph.fitting.results.schema import all_variables
from pulsemorph.fitting.solve.problem import CLOSE
from pulsemorph.io.formats.netcdf import FORMAT_VERSION
from pulsemorph.model import parameters as par

QUANTILES = {"lower": 0.158655, "median": 0.5, "upper": 0.841345}
_REACH = 4.0
_POINTS_PER_TASK = 25


def scan(da: xr.DataArray, fit: xr.Dataset, axes: Mapping[str, Any]) -> xr.Dataset:
    """See the accessor's `scan`."""
    if not 1 <= len(axes) <= 2:
        raise ParameterError("Name one or two parameters to scan, such as scan(fit, dm=25).")
    state = restore(da, fit)
    stored = set(map(state.model.stored_name, state.model.parameters))
    if state.model.rigid:
        # The components of a known shape only move together.
        moving = zip(state.model.names, state.model.owners, state.parameters.free, strict=True)
        stored = {
            state.model.stored_name(name) for name, owner, free in moving if free or owner is None
        }
    par.check_names(axes, "scan", [n for n in state.model.labels if n.partition("[")[0] in stored])
    entries = [state.model.labels.index(name) for name in axes]
    grids = {name: _axis(state, name, values) for name, values in axes.items()}
    points = np.stack(np.meshgrid(*grids.values(), indexing="ij"), axis=-1)
    flat = points.reshape(-1, len(axes))
    shared = dask.delayed(partial(_itself, state), pure=False)()
    tasks = [
        dask.delayed(partial(_profile, entries, flat[i : i + _POINTS_PER_TASK]), pure=False)(shared)
        for i in range(0, len(flat), _POINTS_PER_TASK)
    ]
    chi2, converged = np.concatenate(dask.compute(*tasks)).T.reshape(2, *points.shape[:-1])
    return _posterior(chi2, converged > 0, grids, _inflation(state, entries))


def _inflation(state: Restored, entries: list[int]) -> float:
    """The factor by which differences in χ² along these entries exceed their statistical size."""
    true, implied = (
        each.diagonal()[entries] for each in (state.covariance, state.implied_covariance())
    )
    known = implied > 0
    return state.chi2_inflation * float(np.mean(true[known] / implied[known]) if known.any() else 1)


def _itself(state: Restored) -> Restored:
    return state


def _axis(state: Restored, name: str, values: Any) -> np.ndarray:
    entry, plain = state.model.labels.index(name), name.partition("[")[0]
    values = par.in_own_units(plain, values)
    if isinstance(values, int | np.integer):
        best = state.model.public()[entry]
        error = np.sqrt(state.covariance[entry, entry])
        if not error > 0:
            raise ParameterError(f"The fit gives {name} no error to set a range. List its values.")
        floor = (
            state.parameters.lower[entry]
            if plain in ("scattering_timescale", "burst_width")
            else -np.inf
        )
        values = np.linspace(
            max(best - _REACH * error, floor), best + _REACH * error, max(values, 0)
        )
    values = np.unique([par.as_numbers(plain, value)[0] for value in np.ravel(values)])
    if len(values) < 2:
        raise ParameterError(f"Give {name} a count or a list of at least two values.")
    return values


def _profile(entries: list[int], points: np.ndarray, state: Restored) -> np.ndarray:
    """(χ², converged) at each point, started where the covariance predicts the other parameters."""
    model, parameters = state.model, state.parameters
    covariance = np.nan_to_num(state.covariance)
    best = model.public()
    sigma = np.sqrt(covariance.diagonal()[entries]) + 1e-150
    correlation = covariance[np.ix_(entries, entries)] / np.outer(sigma, sigma)
    regression = covariance[:, entries] / sigma @ np.linalg.pinv(correlation)
    free = parameters.free.copy()
    groups = [parameters.moving_with(entry) for entry in entries]
    free[np.any(groups, axis=0)] = False
    public = parameters.public or any(
        state.model.labels[i].startswith("amplitude") for i in entries
    )
    # The amplitude is not linear in the rest, so the prediction is made in θ.
    to_solver = np.eye(len(best)) if public else model.theta_jacobian()
    start = best if public else model.theta
    results = []
    for point in points:
        offset = np.clip((point - best[entries]) / sigma, -8, 8)
        base = np.where(
            free,
            np.clip(start + to_solver @ regression @ offset, parameters.lower, parameters.upper),
            start,
        )
        for entry, group, value in zip(entries, groups, point, strict=True):
            base[group] = (best[group] - best[entry] + value) * to_solver[entry, entry]
        held = replace(parameters, base=base, free=free, public=public)
        fitted = state.problem.solve(model, CLOSE, held)
        results.append((fitted.chi2, fitted.converged))
    return np.array(results)


def _posterior(
    chi2: np.ndarray, converged: np.ndarray, grids: dict[str, np.ndarray], inflation: float
) -> xr.Dataset:
    dims = list(grids)
    coords = {
        name: (name, values, all_variables()[name.partition("[")[0]].attrs)
        for name, values in grids.items()
    }
    out = xr.Dataset({"chi2": (dims, chi2), "converged": (dims, converged)}, coords)
    out["delta_chi2"] = (out["chi2"] - out["chi2"].min()) / inflation
    density = xr.apply_ufunc(np.exp, -out["delta_chi2"] / 2)
    out["probability"] = density / density.integrate(dims)
    for name, values in grids.items():
        others = [dim for dim in dims if dim != name]
        marginal = out["probability"].integrate(others) if others else out["probability"]
        out[f"{name}_marginal"] = marginal
        for label, value in zip(QUANTILES, _quantiles(values, marginal.values), strict=True):
            out[f"{name}_{label}"] = value
        out[f"{name}_err"] = (out[f"{name}_upper"] - out[f"{name}_lower"]) / 2
        on_boundary = name == "scattering_timescale" and values[0] == 0
        cut = marginal.values[[-1] if on_boundary else [0, -1]].max() > 0.05 * marginal.max()
        if cut or (marginal > 0.01 * marginal.max()).sum() < 3:
            fault = "stops short of the tails" if cut else "is too coarse"
            message = f"The grid of {name} {fault}, so its interval is not reliable."
            warnings.warn(message, PulsemorphWarning, stacklevel=4)
    return out.assign_attrs(format_version=FORMAT_VERSION)


def _quantiles(values: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The logarithm is nearly a parabola, so a spline of it is accurate on a coarse grid."""
    from scipy.integrate import cumulative_trapezoid
    from scipy.interpolate import Akima1DInterpolator

    fine = np.linspace(values[0], values[-1], 4000)
    logarithm = Akima1DInterpolator(values, np.log(density + 1e-300))(fine)
    cumulative = cumulative_trapezoid(np.exp(logarithm - logarithm.max()), initial=0)
    return np.interp(list(QUANTILES.values()), cumulative / cumulative[-1], fine)
