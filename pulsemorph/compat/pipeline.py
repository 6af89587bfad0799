"""fitburst's pipeline, expressed through `fit()`: its weights, its parameters and its JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import find_peaks

from pulsemorph.errors import FormatError, ParameterError, PulsemorphError
from pulsemorph.fitting.fit import fit as run_fit
from pulsemorph.fitting.guess import read_guess, read_results
from pulsemorph.io.common.base import errors_naming_file
from pulsemorph.io.formats.fitburst_npz import load_generic, stored_spectrum
from pulsemorph.model import parameters as par
from pulsemorph.model.labelled import model_of
from pulsemorph.spectra.resampling.dedisperse import dedisperse
from pulsemorph.spectra.resampling.rebin import rebin

FORMAT_VERSION = 1

_HELD = ("dm_index", "scattering_index", "scattering_timescale")
_ORDER = (
    *("amplitude", "arrival_time", "burst_width", "dm", "dm_index"),
    *("scattering_timescale", "scattering_index", "spectral_index", "spectral_running"),
)


@dataclass(frozen=True)
class Flags:
    """The pipeline's flags. `start` holds those that give starting values, by parameter name."""

    start: dict[str, list[float]] = field(default_factory=dict)
    fit: Sequence[str] = ()
    fix: Sequence[str] = ()
    folded: bool = False
    scintillation: bool = False
    downsample_freq: int = 1
    downsample_time: int = 1
    upsample_freq: int = 1
    upsample_time: int = 1
    remove_smearing: bool = False
    preprocess: bool = False
    variance_range: Sequence[float] | None = None
    weight_range: Sequence[int] | None = None
    window: float | None = None
    peakfind_rms: float | None = None
    peakfind_dist: int = 5
    iterations: int = 1
    solution: str | None = None


def run_pipeline(path: str, flags: Flags) -> tuple[xr.DataArray, xr.Dataset, dict[str, Any]]:
    """The spectrum that was fitted, the fit, and the content of `results_fitburst.json`."""
    par.check_names([*flags.fit, *flags.fix], "--fit or --fix")
    if flags.iterations < 1:
        raise ParameterError(f"--iterations must be 1 or more, not {flags.iterations}.")
    da, metadata, start, file_dm = _read(path, flags)
    if flags.preprocess and flags.variance_range:
        variance = (da**2).mean("time")
        low, high = np.array(flags.variance_range) * float(variance.max())
        da = da.where((variance > low) & (variance < high))
    if flags.downsample_freq != 1 or flags.downsample_time != 1:
        da = rebin(da, flags.downsample_freq, flags.downsample_time)
    # In the file's terms `dm` leaves out this much.
    omitted = float(da["dm_incoherent"])
    if flags.window is not None:
        da = _window(da, start, flags.window, file_dm if not metadata["is_dedispersed"] else None)
    if flags.peakfind_rms is not None:
        start = _at_peaks(da, start, flags)
    da = da.assign_coords(noise=_weights(da, flags.weight_range))
    if flags.folded:
        period = da.sizes["time"] * float(da["time"][1] - da["time"][0])
        da = da.assign_coords(time=da["time"].values / period, period=period).rename(time="phase")

    held = {*_HELD, *flags.fix} - set(flags.fit)
    guess = {**start, "dm": [start["dm"][0] + omitted]}
    absent = par.SPECTRAL if flags.scintillation else ()
    fix = {name: guess[name] for name in held if name not in absent}
    fit: Any = replace(read_guess(guess), exactly=True)
    for _ in range(flags.iterations):
        fit = run_fit(
            da,
            components=len(start["arrival_time"]),
            scattering="scattering_timescale" not in held or start["scattering_timescale"][0] > 0,
            spectrum="per-channel" if flags.scintillation else "rpl",
            baseline=False,
            upsample=(flags.upsample_freq, flags.upsample_time),
            wrap="two-period",
            guess=fit,
            fix=fix,
            free=[name for name in ("dm_index", "scattering_index") if name not in held],
        )
        if not fit["n_components"]:
            raise PulsemorphError(f"{path}: no pulse was found. {fit['warnings'].item()}")
    results = {
        "initial_dm": file_dm,
        "initial_time": float(metadata.get("times_bin0", 0.0)),
        **_results(da, fit, start, omitted),
        "fit_logistics": {"weight_range": flags.weight_range},
        "warnings": fit["warnings"].item().splitlines(),
        "format_version": FORMAT_VERSION,
    }
    return da, fit, results


def _read(path: str, flags: Flags) -> tuple[xr.DataArray, dict[str, Any], dict[str, Any], float]:
    """The spectrum as stored, the metadata, the starting values and the file's DM."""
    values, metadata, stored = load_generic(path)
    stored = {name: v for name, v in stored.items() if len(v) and name in (*_ORDER, "ref_freq")}
    file_dm = float(par.as_numbers("dm", stored.get("dm", [0.0])[:1])[0])
    with errors_naming_file(path):
        da = stored_spectrum(values, metadata).assign_attrs(file=path)
    da = da.where(da.max("time") > da.min("time"))
    if metadata["is_dedispersed"] and flags.remove_smearing:
        da = da.assign_coords(dm_incoherent=file_dm)
    start = {
        **{name: [value] for name, value in par.DEFAULTS.items()},
        "arrival_time": [float(da["time"].mean())],
        "burst_width": [0.05],
        "ref_freq": [float(da["freq"].min())],
        **stored,
        "dm": [0.0 if metadata["is_dedispersed"] else file_dm],
    }
    if flags.solution is not None:
        solution = read_results(flags.solution)
        if not isinstance(solution, dict) or not isinstance(solution.get("model_parameters"), dict):
            raise FormatError(f"{flags.solution}: has no model_parameters. Give a results file.")
        start |= solution["model_parameters"]
    start |= flags.start
    count = len(np.atleast_1d(start["arrival_time"]))
    for name, given in start.items():
        # fitburst reads only as many values as it has components, and one of each global.
        start[name] = np.ravel(given)[: count if name in par.PER_COMPONENT else 1].tolist()
    return da, metadata, start, file_dm


def _window(da: xr.DataArray, start: dict[str, Any], half: float, dm: float | None) -> xr.DataArray:
    if dm is not None:
        da = dedisperse(da.assign_coords(align_freq=start["ref_freq"][0]), dm)
    time = da["time"].values
    middle = int(np.abs(time - start["arrival_time"][0]).argmin())
    reach = round(half / (time[1] - time[0]))
    if reach < 2:
        raise ParameterError(f"--window {half} is under two samples. Give half its length in s.")
    return da.isel(time=slice(max(middle - reach, 0), middle + reach))


def _at_peaks(da: xr.DataArray, start: dict[str, Any], flags: Flags) -> dict[str, Any]:
    assert flags.peakfind_rms is not None
    profile = da.mean("freq").fillna(0).values
    height, distance = flags.peakfind_rms * profile.max(), max(flags.peakfind_dist, 1)
    peaks = find_peaks(profile, height=height, distance=distance)[0]
    if not len(peaks):
        raise ParameterError("No peak passes --peakfind_rms, a fraction of the highest. Lower it.")
    first = {name: values[:1] for name, values in start.items()}
    return first | {"arrival_time": da["time"].values[peaks].tolist()}


def _weights(da: xr.DataArray, samples: Sequence[int] | None) -> xr.DataArray:
    """The root mean square, pulse and baseline included; by default of all samples but the last."""
    part = da.isel(time=slice(*(samples or (0, -1))))
    if not part.sizes["time"]:
        raise ParameterError(f"--weight_range must lie within the {da.sizes['time']} samples.")
    return ((part.astype(float) ** 2).mean("time") ** 0.5).reset_coords(drop=True)


def _results(
    da: xr.DataArray, fit: xr.Dataset, start: dict[str, Any], omitted: float
) -> dict[str, Any]:
    fit, count = fit.assign(dm=fit["dm"] - omitted), fit.sizes["component"]
    names = [name for name in _ORDER if fit[f"{name}_err"].notnull().all()]
    known = [name for name in (*_ORDER, "ref_freq") if fit[name].notnull().all()]
    values = {name: start[name] for name in (*_ORDER, "ref_freq")}
    values |= {name: np.atleast_1d(fit[name]).tolist() for name in known}
    model = model_of(fit)
    labels = [model.labels[entry] for name in names for entry in model.entries(name)]
    size, chi2 = sum(len(values[name]) for name in names), float(fit["chi2"])
    observations = int(fit["n_samples"]) - size
    null = float(((da / da["noise"]) ** 2).sum())
    statistics = {
        "num_freq": da.sizes["freq"],
        "num_freq_good": int(fit["channel_noise"].count()),
        "num_fit_parameters": size,
        "num_observations": observations,
        "num_time": da.shape[-1],
        "chisq_initial": null,
        "chisq_final": chi2,
        "chisq_final_reduced": chi2 / observations,
        "snr": float(np.sqrt(max(null - chi2, 0))),
        "bestfit_parameters": {name: values[name] for name in names},
        "bestfit_uncertainties": {n: np.atleast_1d(fit[f"{n}_err"]).tolist() for n in names},
        "bestfit_covariance": fit["covariance"].sel(cov_i=labels, cov_j=labels).values.tolist(),
        "bestfit_covariance_labels": labels,
    }
    parameters = {name: np.broadcast_to(value, count).tolist() for name, value in values.items()}
    return {"model_parameters": parameters, "fit_statistics": statistics}
