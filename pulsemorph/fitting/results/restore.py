"""From a finished fit and its spectrum back to a problem that can be solved again."""

import json
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.options import Options, parse_options
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.model.labelled import model_of, single
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.contract import batch_dims, standardise


@dataclass(frozen=True, eq=False)
class Restored:
    problem: Problem  # held in memory, and evaluated without dask
    model: PulseModel
    parameters: FreeParameters
    covariance: np.ndarray  # of the public parameters, in θ's order
    chi2_inflation: float


def restore(da: xr.DataArray, fit: xr.Dataset) -> Restored:
    fit, da = single(fit), one_spectrum(da)
    noise = fit["channel_noise"].reindex(freq=np.sort(da["freq"].values)).values
    options = options_of(fit)
    problem = Problem.of(da.compute(), options, True, noise)
    model = model_of(fit)
    if abs(problem.value(model).chi2 - fit["chi2"]) > 10 + 1e-3 * fit["chi2"]:
        raise ParameterError(
            "This fit was not made from this spectrum: its chi2 comes out differently. "
            "Use the array that was fitted, with the same cleaning and rebinning."
        )
    fitted, covariance = covariance_of(fit)
    parameters = replace(problem.free_parameters(model), free=fitted)
    return Restored(problem, model, parameters, covariance, float(fit["temperature"]))


def one_spectrum(da: xr.DataArray) -> xr.DataArray:
    da = standardise(da)
    if dims := batch_dims(da):
        raise ParameterError(f"This needs one spectrum. Select one along {dims} with da.isel(...).")
    return da


def options_of(fit: xr.Dataset) -> Options:
    settings = json.loads(fit.attrs["settings"])
    return parse_options(**settings | {"guess": None, "ref_freq": float(fit["ref_freq"])})


def covariance_of(fit: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Which entries of θ a single fit moved, and their public covariance in θ's order."""
    model = model_of(fit)
    labels, fitted = model.labels, model.mask()
    for name in model.parameters:
        if stored := model.stored_name(name):
            fitted[model.place(name)] = fit[f"{stored}_err"].notnull().values
    names = np.array(labels)[fitted]
    covariance = np.zeros((len(labels), len(labels)))
    covariance[np.ix_(fitted, fitted)] = fit["covariance"].sel(cov_i=names, cov_j=names).values
    return fitted, covariance
