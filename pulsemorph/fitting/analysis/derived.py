"""Quantities that follow from a fit, with errors propagated through its covariance."""

import json
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.analysis.scintillation import scintillation_bandwidth
from pulsemorph.fitting.results.schema import VARIABLES, labelled, with_errors
from pulsemorph.model.labelled import covariance_of, model_of, single
from pulsemorph.model.profile import full_width, whole_widths, window
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.fields import Field, by_name

_FWHM = np.sqrt(8 * np.log(2))
_GATED = 0.99  # of the fluence
_EACH = ("component",)
WIDTHS = (
    Field("w50", "s", "width of the whole pulse at half its peak, at ref_freq"),
    Field("w10", "s", "width of the whole pulse at a tenth of its peak, at ref_freq"),
    Field("equivalent_width", "s", "area of the whole pulse over its peak, at ref_freq"),
)
_FIELDS = by_name(
    *with_errors(
        *WIDTHS,
        VARIABLES["fluence"],
        Field("fwhm", "s", "full width at half maximum at ref_freq, scattering included", _EACH),
        Field("intrinsic_fwhm", "s", "full width at half maximum without scattering", _EACH),
        Field("peak_freq", "MHz", "frequency at which the spectrum peaks", _EACH),
        Field("bandwidth", "MHz", "full width of the spectrum at half maximum", _EACH),
        Field("gaussian_centre", "MHz", "centre of the Gaussian approximation", _EACH),
        Field("gaussian_width", "MHz", "standard deviation of the Gaussian approximation", _EACH),
        Field("drift_rate", "MHz/s", "slope of peak_freq against arrival_time"),
        Field("scintillation_bandwidth", "MHz", "half width at half maximum of the spectrum's ACF"),
    )
)


def propagate(fit: xr.Dataset, function: Callable[[PulseModel], Any]) -> tuple[Any, Any]:
    """`function` of a single fit's model, and its error to first order."""
    model, (fitted, covariance) = model_of(fit), covariance_of(fit)
    theta, jacobian = model.theta, model.theta_jacobian()
    unknown = fitted & np.isnan(covariance.diagonal())
    covariance = jacobian @ np.nan_to_num(covariance) @ jacobian.T
    with np.errstate(all="ignore"):
        value = np.asarray(function(model), float)
        steps = np.where(
            unknown, 1e-6 * (np.abs(theta) + 1e-6), 1e-4 * np.sqrt(covariance.diagonal())
        )
        slopes = np.zeros((*value.shape, len(theta)))
        for i in np.flatnonzero(steps > 0):
            moved = model.with_theta(theta + steps[i] * np.eye(len(theta))[i])
            slopes[..., i] = (function(moved) - value) / steps[i]
        error = np.sqrt(np.einsum("...i,ij,...j->...", slopes, covariance, slopes))
    return value, np.where(np.abs(slopes) @ unknown > 0, np.inf, error)


def derived(fit: xr.Dataset) -> xr.Dataset:
    """See the accessor's `derived`."""
    fit = single(fit)
    ref_freq = float(fit["ref_freq"])
    functions: dict[str, Callable[[PulseModel], Any]] = {
        "fwhm": _fwhms,
        "intrinsic_fwhm": lambda model: _FWHM * model["burst_width"],
        "peak_freq": lambda model: ref_freq * _exact_band(model)[0],
        "bandwidth": lambda model: ref_freq * _exact_band(model)[1],
        "gaussian_centre": lambda model: ref_freq * _gaussian_band(model)[0],
        "gaussian_width": lambda model: ref_freq * _gaussian_band(model)[1],
    }
    values: dict[str, Any] = {name: fit[name].values for name in ("fluence", "fluence_err")}
    for name, function in functions.items():
        values[name], values[f"{name}_err"] = propagate(fit, function)
    values |= _whole_widths(fit)
    values["drift_rate"], values["drift_rate_err"] = _drift(fit, values["peak_freq_err"])
    bandwidth = scintillation_bandwidth(fit)
    values["scintillation_bandwidth"], values["scintillation_bandwidth_err"] = bandwidth
    return xr.Dataset(labelled(_FIELDS, values), {"component": fit["component"].values})


def checked_frequencies(freq: ArrayLike) -> np.ndarray:
    freqs = np.asarray(freq, float)
    if freqs.ndim > 1 or not np.all(freqs > 0):
        raise ParameterError(f"freq must be one or more positive values in MHz, not {freq!r}.")
    return freqs


def at_frequency(fit: xr.Dataset, freq: ArrayLike) -> xr.Dataset:
    """See the accessor's `at`."""
    fit, freqs = single(fit), checked_frequencies(freq)
    ref_freq, constant = float(fit["ref_freq"]), fit.attrs["dispersion_constant"]
    removed = float(fit["dm"] - fit["dm_offset"])

    def moved(read: Callable[[PulseModel], Any], dm_removed: float, model: PulseModel) -> Any:
        each = np.array([read(model.rereferenced(f, constant, dm_removed)) for f in freqs.ravel()])
        return each.reshape(freqs.shape + each.shape[1:])

    dims = ("freq",) * freqs.ndim
    out = xr.Dataset(
        coords={"freq": (dims, freqs, {"units": "MHz"}), "component": fit["component"].values}
    )
    quantities: dict[str, Callable[[PulseModel], Any]] = {
        "scattering_timescale": partial(moved, itemgetter("scattering_timescale"), removed),
        "arrival_time": partial(moved, itemgetter("arrival_time"), removed),
        "dispersed_arrival_time": partial(moved, itemgetter("arrival_time"), 0.0),
        "burst_width": partial(moved, itemgetter("burst_width"), removed),
        "fwhm": partial(moved, _fwhms, removed),
    }
    for name, function in quantities.items():
        for suffix, values in zip(("", "_err"), propagate(fit, function), strict=True):
            out[name + suffix] = (*dims, "component")[: values.ndim], values, {"units": "s"}
    period = float(fit.coords.get("period", 0))
    ends = moved(partial(_window, period=period), removed, model_of(fit))
    for name, end in zip(("window_start", "window_end"), np.moveaxis(ends, -1, 0), strict=True):
        out[name] = dims, end, {"units": "s"}
    if fit["scattering_timescale_err"].isnull():
        out["scattering_timescale_err"] *= np.nan
    scaling = (out["freq"] / ref_freq) ** float(fit["scattering_index"])
    out["scattering_timescale_upper"] = float(fit["scattering_timescale_upper"]) * scaling
    return out


def correlation(fit: xr.Dataset) -> xr.DataArray:
    covariance = fit["covariance"].transpose(..., "cov_i", "cov_j")
    sigma = np.sqrt(np.diagonal(covariance.values, axis1=-2, axis2=-1))
    matrix = covariance / (sigma[..., :, None] * sigma[..., None, :])
    return matrix.rename("correlation").drop_attrs(deep=False)


def _whole_widths(fit: xr.Dataset) -> dict[str, float]:
    """A fit against a template has measured them on the data. Gaussians give their own."""
    if "widths" in fit.attrs:
        return dict(json.loads(fit.attrs["widths"]))
    values, errors = propagate(
        fit, partial(whole_widths, period=float(fit.coords.get("period", 0)))
    )
    names = [field.name + end for end in ("", "_err") for field in WIDTHS]
    return dict(zip(names, [*values, *errors], strict=True))


def _fwhms(model: PulseModel) -> np.ndarray:
    if not model.tau:
        return np.asarray(_FWHM * model["burst_width"])
    return np.array([full_width(model.flat().only([i]), 0.5) for i in range(model.components)])


def _window(model: PulseModel, period: float) -> np.ndarray:
    """A folded pulse starts after the longest gap between its components."""
    arrival = model["arrival_time"]
    if period:
        last = np.argmax(np.diff(arrival, append=arrival[0] + period))
        model = model.delayed(-period * (np.arange(len(arrival)) > last))
    return window(model.set(log_fluence=model["log_fluence"] - model["log_fluence"].max()), _GATED)


def _power_law(model: PulseModel) -> list[np.ndarray]:
    """γ and β, or NaN under a law that has none."""
    names = "spectral_index", "spectral_running"
    return [model[n] if n in model.parameters else np.full(model.components, np.nan) for n in names]


def _exact_band(model: PulseModel) -> tuple[np.ndarray, np.ndarray]:
    """Peak and FWHM over ref_freq. In ln ν the spectrum is a Gaussian of width 1 / √(−2β)."""
    index, running = _power_law(model)
    running = np.where(running < 0, running, np.nan)
    peak = np.exp(-index / (2 * running))
    return peak, 2 * peak * np.sinh(_FWHM / 2 / np.sqrt(-2 * running))


def _gaussian_band(model: PulseModel) -> tuple[np.ndarray, np.ndarray]:
    """The paper's expansion about ref_freq, which holds only for a peak near it."""
    index, running = _power_law(model)
    curvature = np.where((index > 2 * running) & (running < 0), index - 2 * running, np.nan)
    return 1 + index / curvature, curvature**-0.5


def _drift(fit: xr.Dataset, peak_error: np.ndarray) -> tuple[Any, Any]:
    known = np.isfinite(peak_error)
    if known.sum() < 2:
        return np.nan, np.nan
    # The median stands for the scatter about a line, so that no one component decides the slope.
    weight = 1 / np.hypot(peak_error[known], np.median(peak_error[known]) + 1e-12)
    arrival, turns = fit["arrival_time"].values[known], np.zeros(known.sum())
    if "period" in fit.coords:
        period = float(fit["period"])
        last = np.argmax(np.diff(arrival, append=arrival[0] + period))
        turns[last + 1 :] = -period

    def slope(model: PulseModel) -> float:
        peaks = float(fit["ref_freq"]) * _exact_band(model)[0][known]
        return float(np.polyfit(model["arrival_time"][known] + turns, peaks, 1, w=weight)[0])

    return propagate(fit, slope)
