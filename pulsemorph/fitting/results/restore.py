"""From a finished fit and its spectrum back to a problem that can be solved again."""

import json
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.detect.preparation import as_fitted
from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.options import Options, parse_options
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.problem import FINAL, Problem
from pulsemorph.model.labelled import model_of, single
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.contract import batch_dims, standardise, values_of


@dataclass(frozen=True, eq=False)
class Restored:
    problem: Problem  # held in memory, and evaluated without dask
    model: PulseModel
    parameters: FreeParameters
    covariance: np.ndarray  # of the public parameters, in θ's order
    chi2_inflation: float
    is_misweighted: bool

    def implied_covariance(self) -> np.ndarray:
        """What χ² itself implies. The fit's is larger if the weights are not the true noise's."""
        if not self.is_misweighted:
            return self.covariance
        errors = estimate_errors(self.problem.solve(self.model, FINAL, self.parameters))
        jacobian = self.model.public_jacobian()
        return np.asarray(jacobian @ errors.covariance @ jacobian.T)


def restore(da: xr.DataArray, fit: xr.Dataset) -> Restored:
    fit, da = single(fit), one_spectrum(da)
    noise = fit["channel_noise"].reindex(freq=np.sort(values_of(da, "freq"))).values
    options = options_of(fit)
    if "shared_shape" in fit.attrs:
        raise ParameterError('This needs a fit of Gaussians. Fit again with shape="gaussian".')
    da = as_fitted(da.compute(), options, fit)
    if not options.weighted:
        # The stored noise is the equal weight, and not each channel's own.
        noise = np.where(
            np.isnan(noise), np.nan, Problem.of(da, options, True).noise_model.true_noise
        )
    problem = Problem.of(da, options, True, noise)
    model = model_of(fit)
    if abs(problem.value(model).chi2 - fit["chi2"]) > 10 + 1e-3 * fit["chi2"]:
        raise ParameterError(
            "This fit was not made from this spectrum: its chi2 comes out differently. "
            "Use the array that was fitted, with the same cleaning and rebinning."
        )
    fitted, covariance = covariance_of(fit)
    parameters = replace(problem.free_parameters(model), free=fitted)
    misweighted = not options.weighted or float(fit.get("noise_factor", 1)) > 1
    return Restored(problem, model, parameters, covariance, float(fit["temperature"]), misweighted)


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
