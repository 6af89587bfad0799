"""τ in each sub-band: the usual check on the scattering law."""

from dataclasses import replace
from functools import partial

import dask
import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.analysis.restore import restore
from pulsemorph.fitting.errors.final import plain_errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.results.schema import labelled, with_errors
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.io.formats.netcdf import FORMAT_VERSION
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.contract import values_of
from pulsemorph.spectra.fields import Field, by_name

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
    freq, tasks = np.sort(values_of(state.spectrum.labelled, "freq"))[live], []
    for part in np.array_split(np.arange(len(live)), count):
        own = replace(options, ref_freq=float(freq[part].mean()), fix={}, bounds={}, free=())
        job = partial(_fit_band, state.in_channels(part, own), model, freq[part])
        tasks.append(dask.delayed(job, pure=False)())
    columns = np.array(dask.compute(*tasks)).T
    values = dict(zip(_FIELDS, columns, strict=False))
    ratio = values["freq"] / float(fit["ref_freq"])
    values["predicted"] = model.tau * ratio ** model["scattering_index"]
    values["scattering_index"], values["scattering_index_err"] = _slope(
        columns[0], columns[3], columns[4], values["predicted"]
    )
    out = xr.Dataset(labelled(_FIELDS, values), attrs={"format_version": FORMAT_VERSION})
    return out.set_coords(["freq", "freq_low", "freq_high"])


def _fit_band(problem: Problem, model: PulseModel, freq: np.ndarray) -> list[float]:
    """DM and the indices are held. One Gaussian has a free width, and any other shape is kept."""
    model = model.rereferenced(problem.ref_freq, problem.grid.constant, problem.grid.dm_incoherent)
    model = replace(model, scattered=True, loose=False, rigid=model.rigid or model.components > 1)
    # A sub-band keeps only the level and the slope of the spectrum free.
    parameters = problem.free_parameters(model).holding("dm", *model.spectral_names[2:])
    fitted = problem.solve(model, problem.final, parameters)
    if parameters.at_bound(fitted.point.x)[model.place("burst_width")].any():
        fitted = problem.solve(model, problem.final, parameters.holding("burst_width"))
    measured = [fitted.model.tau, plain_errors(problem, fitted)["scattering_timescale"]]
    measured = measured if fitted.snr > POLICY.subband_snr else [np.nan] * 2
    return [problem.ref_freq, freq[0], freq[-1], *measured, fitted.snr]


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
