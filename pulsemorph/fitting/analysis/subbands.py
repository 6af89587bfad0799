"""τ in each sub-band: the usual check on the scattering law."""

from dataclasses import replace
from functools import partial

import dask
import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.detect.preparation import as_fitted
from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.errors.profile_likelihood import score_variance
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.results.restore import one_spectrum, restore
from pulsemorph.fitting.results.schema import FORMAT_VERSION, labelled, with_errors
from pulsemorph.fitting.solve.problem import FINAL, Problem
from pulsemorph.model.labelled import single
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.contract import values_of
from pulsemorph.spectra.dispersion import adopt_dispersion_constant, dispersion_constant
from pulsemorph.spectra.fields import Field, by_name

_LEAST_SNR = 5.0
_BAND = ("subband",)
_FIELDS = by_name(
    Field("freq", "MHz", "centre of the sub-band's unmasked channels", _BAND),
    Field("freq_low", "MHz", "lowest channel of the sub-band", _BAND),
    Field("freq_high", "MHz", "highest channel of the sub-band", _BAND),
    *with_errors(Field("scattering_timescale", "s", "scattering time at freq", _BAND)),
    Field("snr", "", "S/N in the sub-band", _BAND),
    Field("predicted", "s", "scattering time that the whole band's fit gives at freq", _BAND),
    *with_errors(Field("scattering_index", "", "slope of the power law through the sub-bands")),
)


def subbands(da: xr.DataArray, fit: xr.Dataset, count: int) -> xr.Dataset:
    """See the accessor's `subbands`."""
    state = restore(da, fit)
    model, options = state.model, state.problem.options
    live = np.flatnonzero(state.problem.data.live)
    if not isinstance(count, int | np.integer) or not 1 <= count <= len(live):
        raise ParameterError(
            f"n must be from 1 to {len(live)}, the unmasked channels, not {count!r}."
        )
    da = as_fitted(one_spectrum(da), options, single(fit))
    da = da.sortby("freq").assign_coords(noise=("freq", state.problem.noise_model.true_noise))
    task = dask.delayed(partial(_fit_band, model, options, dispersion_constant()), pure=False)
    parts = [da.isel(freq=part) for part in np.array_split(live, count)]
    columns = np.array(dask.compute(*map(task, parts))).T
    values = dict(zip(_FIELDS, columns, strict=False))
    ratio = values["freq"] / float(fit["ref_freq"])
    values["predicted"] = model.tau * ratio ** model["scattering_index"]
    values["scattering_index"], values["scattering_index_err"] = _slope(
        columns[0], columns[3], columns[4], values["predicted"]
    )
    out = xr.Dataset(labelled(_FIELDS, values), attrs={"format_version": FORMAT_VERSION})
    return out.set_coords(["freq", "freq_low", "freq_high"])


def _fit_band(
    model: PulseModel, options: Options, constant: float, da: xr.DataArray
) -> list[float]:
    """DM and the indices are held. Several components keep their shape; one has a free width."""
    adopt_dispersion_constant(constant)
    freq = values_of(da, "freq")
    centre, removed = float(freq.mean()), float(da["dm_incoherent"])
    model = model.rereferenced(centre, constant, removed)
    model = replace(model, scattered=True, loose=False, rigid=model.components > 1)
    problem = Problem.of(da, replace(options, ref_freq=centre, fix={}, bounds={}, free=()), True)
    # A sub-band keeps only the level and the slope of the spectrum free.
    parameters, width = problem.free_parameters(model), model.mask("burst_width")
    parameters.free[model.mask("dm", *model.spectral_names[2:])] = False
    fitted = problem.solve(model, FINAL, parameters)
    if parameters.at_bound(fitted.point.x)[width].any():
        fitted = problem.solve(model, FINAL, replace(parameters, free=parameters.free & ~width))
    snr, measured = (
        np.sqrt(fitted.signal),
        [
            fitted.model.tau,
            estimate_errors(fitted, score_variance(problem, fitted))["scattering_timescale"],
        ],
    )
    return [centre, freq[0], freq[-1], *(measured if snr > _LEAST_SNR else [np.nan] * 2), snr]


def _slope(
    freq: np.ndarray, tau: np.ndarray, error: np.ndarray, predicted: np.ndarray
) -> tuple[float, float]:
    """From the sub-bands in which τ is expected to be well clear of its bound at 0.

    A sub-band's own error follows its τ, which would bias a fit, so the errors are smoothed.
    """
    from scipy.optimize import curve_fit

    known = np.isfinite(tau + error) & (error > 0)
    if known.sum() < 2:
        return np.nan, np.nan
    x, tau, error = np.log(freq[known] / freq[known].mean()), tau[known], error[known]
    error = np.exp(np.polynomial.Polynomial.fit(x, np.log(error), min(len(x) - 1, 3))(x))
    clear = predicted[known] > 3 * error
    if clear.sum() < 2:
        return np.nan, np.nan
    start = np.log(np.median(predicted)), -4
    best, covariance = curve_fit(
        lambda x, level, index: np.exp(level + index * x),
        x[clear],
        tau[clear],
        start,
        error[clear],
        True,
    )
    return best[1], np.sqrt(covariance[1, 1])
