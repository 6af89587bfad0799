"""`polarimetry()`: the RM and the polarised profile of one spectrum."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph._version import __version__
from pulsemorph.errors import ParameterError, SpectrumError
from pulsemorph.model.labelled import evaluate_model, single
from pulsemorph.model.screens import SCREENS
from pulsemorph.polarisation import review
from pulsemorph.polarisation.core.curves import across_band, along_pulse
from pulsemorph.polarisation.core.intensity import Propagation
from pulsemorph.polarisation.core.profile import Knots
from pulsemorph.polarisation.core.projection import Observation
from pulsemorph.polarisation.core.rotation import Search
from pulsemorph.polarisation.core.single import SingleSpectrum
from pulsemorph.polarisation.observing import LiveChannels
from pulsemorph.polarisation.schema import MEASURED, VARIABLES
from pulsemorph.polarisation.thresholds import THRESHOLDS
from pulsemorph.spectra.batches import sample_seconds
from pulsemorph.spectra.contract import batch_dims, sample_axis, standardise
from pulsemorph.spectra.stokes import has_stokes, stokes_i

Fitter = Callable[..., xr.Dataset]


def polarimetry(
    da: xr.DataArray, fit: xr.Dataset | None, rm_range: Any, fitter: Fitter
) -> xr.Dataset:
    """See the accessor's `polarimetry`. `fitter` fits this spectrum's total intensity."""
    da, search = _one_stokes_spectrum(da), Search(checked_range(rm_range))
    warnings = [review.DOUBTS[name] for name in review.doubts_of_data(da)]
    if fit is None:
        fit = _fit_of_intensity(stokes_i(da), fitter, warnings)
    elif not isinstance(fit, xr.Dataset) or "n_components" not in fit:
        raise ParameterError("fit must be a result of da.fitburst.fit(), or else left out.")
    if not fit["n_components"].any():
        return _labelled(da, dict.fromkeys(MEASURED, np.nan) | {"status": "no pulse"}, warnings)
    live, observation = observation_of(da, single(fit))
    knots = Knots.under(observation.shapes.mean(axis=0), float(fit["snr"]))
    found = SingleSpectrum.of(observation, knots, search)
    measured, rotation, peak = (
        found.measured(float(da["rm_header"])),
        found.rotation,
        found.rotation.peak,
    )
    values: dict[str, Any] = measured._asdict() | {
        "status": "ok" if rotation.detected else "no linear polarisation",
        "linear_snr": np.sqrt(peak.signal.sum()) if rotation.detected else np.nan,
        "rm_noise_err": peak.curvature**-0.5 if rotation.detected else np.nan,
        "rm_resolution": peak.window.resolution,
        "leakage": abs(peak.leakage),
        "trial_rm": rotation.trials,
        "faraday_spectrum": np.sqrt(2 * rotation.power / rotation.variances.max()),
    }
    # Derotating at a peak of the noise would draw an L that is not there.
    curves = along_pulse(found, peak.rm if rotation.detected else float(da["rm_header"]))
    values |= {n: v[: da.shape[-1]] if isinstance(v, np.ndarray) else v for n, v in curves.items()}
    for name, column in across_band(found, measured.linear_fraction).items():
        values[name] = np.full(da.sizes["freq"], np.nan)
        values[name][live.index] = column
    warnings += review.about_rotation(rotation, measured.linear_fraction)
    warnings += review.about_sweep(rotation, float(fit["dm"]) - live.grid.dm_incoherent)
    return _labelled(da, values, warnings)


def observation_of(da: xr.DataArray, fit: xr.Dataset) -> tuple[LiveChannels, Observation]:
    """A standard Stokes spectrum with a fit of its total intensity, as the core takes them."""
    intensity = stokes_i(da)
    fit = fit.assign(baseline=0 * fit["baseline"])
    model = evaluate_model(intensity, fit).values
    live = LiveChannels.of(da, np.isfinite(model).all(axis=1))
    names = "dm", "scattering_timescale"
    errors = [np.fmax(fit[f"{n}_err"].item(), float(fit.get(f"{n}_total_err", 0))) for n in names]
    grid = live.grid
    path = Propagation.of(
        grid,
        SCREENS[str(fit["screen"].item()) if "screen" in fit else "thin"],
        ref_freq=float(fit["ref_freq"]),
        arrival=_first_time(da),
        dm=float(fit["dm"]),
        tau=float(fit["scattering_timescale"].fillna(0)),
        index=float(fit["scattering_index"].fillna(-4)),
        covariance=_correlation(fit, names) * np.outer(errors, errors),
    )
    model = np.pad(model[live.index], ((0, 0), (0, grid.samples - model.shape[1])))
    return live, live.observation(path, path.shapes_in(model))


def checked_range(rm_range: Any) -> tuple[float, float] | None:
    if rm_range is None:
        return None
    try:
        low, high = map(float, rm_range)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise ParameterError(f"rm_range must be two rising RMs, (low, high), not {rm_range!r}.")
    return low, high


def _one_stokes_spectrum(da: xr.DataArray) -> xr.DataArray:
    if not has_stokes(da):
        raise SpectrumError(
            "polarimetry() needs I, Q, U and V along a dimension 'stokes'. Open the file with "
            "stokes=True."
        )
    da = standardise(da)
    if dims := [dim for dim in batch_dims(da) if dim != "stokes"]:
        raise SpectrumError(
            f"polarimetry() takes one spectrum, but this has one for each {dims[0]}. Select one "
            f"with da.isel({dims[0]}=0), or use pm.track(da, stokes=True)."
        )
    return da.compute()


def _fit_of_intensity(intensity: xr.DataArray, fitter: Fitter, warnings: list[str]) -> xr.Dataset:
    """Whoever asks for a bright pulse's RM means that pulse, even if it might be interference."""
    fit = fitter()
    if fit["n_components"] or not fit["snr"] > THRESHOLDS.plain_snr:
        return fit
    axis = sample_axis(intensity)
    profile = (intensity - intensity.median(axis)) / intensity.std(axis)
    peak = int(profile.sum("freq").values.argmax())
    arrival = _first_time(intensity) + peak * float(sample_seconds(intensity))
    warnings.append("The default fit took this pulse for interference. It was measured anyway.")
    return fitter(guess={"arrival_time": arrival})


def _first_time(da: xr.DataArray) -> float:
    return float(da["phase"][0] * da["period"] if "phase" in da.dims else da["time"][0])


def _correlation(fit: xr.Dataset, names: tuple[str, str]) -> np.ndarray:
    wanted = list(names)
    covariance = fit["covariance"].reindex(cov_i=wanted, cov_j=wanted).fillna(0).values
    coefficient = covariance[0, 1] / np.sqrt(covariance.diagonal().prod() + 1e-300)
    return np.array([[1, coefficient], [coefficient, 1]])


def _labelled(da: xr.DataArray, values: dict[str, Any], warnings: list[str]) -> xr.Dataset:
    axis = sample_axis(da)
    variables = {
        name: field.variable(values[name], tuple(axis if d == "sample" else d for d in field.dims))
        for name, field in VARIABLES.items()
        if name in values
    }
    variables["warnings"] = VARIABLES["warnings"].variable("\n".join(warnings))
    coords = {
        name: xr.Variable(da[name].dims, da[name].values, {"units": da[name].attrs["units"]})
        for name in ("freq", axis, "period", "mjd")
        if name in da.coords
    }
    attrs = {name: da.attrs[name] for name in ("source", "file") if name in da.attrs}
    return xr.Dataset(variables, coords, attrs | {"pulsemorph_version": __version__})
