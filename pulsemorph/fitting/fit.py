"""`fit()`: one spectrum, or a batch of them."""

from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.detect.sanity import unit_warnings
from pulsemorph.fitting.options import Options, parse_options
from pulsemorph.fitting.results.assemble import assemble, describe
from pulsemorph.fitting.results.schema import BLANKS, CORE_DIMS, VARIABLES, all_variables
from pulsemorph.fitting.select.choice import choose
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.solve.warm_up import compile_kernels
from pulsemorph.model.labelled import each_spectrum
from pulsemorph.spectra.contract import batch_dims, standardise
from pulsemorph.spectra.dispersion import adopt_dispersion_constant, dispersion_constant


def fit(da: xr.DataArray, **settings: Any) -> xr.Dataset:
    """See the accessor's `fit`."""
    options, da = parse_options(**settings), standardise(da)
    dims = batch_dims(da)
    if not dims:
        return fit_one(da, options)
    if clash := set(dims) & {*CORE_DIMS, *VARIABLES}:
        raise SpectrumError(f"The result uses the name {clash.pop()!r}. Rename that dimension.")
    if not da.size:
        raise SpectrumError(f"The batch is empty: {dict(da.sizes)}.")
    compile_kernels()
    task = dask.delayed(partial(_fit_member, options, dispersion_constant()), pure=False)
    fits = dask.compute(*(task(da.isel(index)) for index in each_spectrum(da)))
    return _gather(list(fits), da, dims)


def fit_one(da: xr.DataArray, options: Options, serial: bool = False) -> xr.Dataset:
    """Fit one standardised spectrum; with `serial`, without dask."""
    problem, detection = find_pulse(da, options, serial)
    if not detection.found:
        return assemble(da, options, no_pulse(problem, detection))
    return describe(da, problem, *choose(problem, detection))


def no_pulse(problem: Problem, detection: Detection) -> dict[str, Any]:
    """The result's values where nothing was detected."""
    data, snr = problem.data, np.sqrt(detection.fitted.signal)
    dof = data.size - data.live_channels * data.baseline
    note = why_no_pulse(snr, detection.threshold, detection.dm_range)
    return {
        "status": "no pulse",
        "warnings": "\n".join(
            [
                *problem.notes,
                *unit_warnings(problem.full_grid, problem.ref_freq, problem.guess),
                note,
            ]
        ),
        "snr": snr,
        "ref_freq": problem.ref_freq,
        "chi2": data.null_chi2,
        "chi2_null": data.null_chi2,
        "dof": dof,
        "chi2_reduced": data.null_chi2 / dof,
        "n_samples": data.size,
        "baseline": np.where(data.live, data.level, np.nan),
        "channel_noise": data.noise,
    }


def why_no_pulse(snr: float, threshold: float, dm_range: tuple[float, float] | None) -> str:
    """`threshold` is on S/N²."""
    note = f"The best candidate has S/N {snr:.1f}, and {np.sqrt(threshold):.1f} is needed."
    if dm_range and np.ptp(dm_range):
        low, high = dm_range
        note += f' DM was searched from {low:.6g} to {high:.6g}; bounds={{"dm": ...}} widens that.'
    return note


def _fit_member(options: Options, constant: float, da: xr.DataArray) -> xr.Dataset:
    adopt_dispersion_constant(constant)
    try:
        return fit_one(da, options, serial=True)
    except (SpectrumError, np.linalg.LinAlgError) as error:
        return assemble(da, options, {"status": f"failed: {error}"})


def _gather(fits: list[xr.Dataset], da: xr.DataArray, dims: list[str]) -> xr.Dataset:
    """Stack the fits along the batch dimensions, padding the shorter ones with blanks."""
    labels = list(dict.fromkeys(name for fit in fits for name in fit["cov_i"].values.tolist()))
    sizes = {dim: max(fit.sizes[dim] for fit in fits) for dim in CORE_DIMS}
    sizes |= {"cov_i": len(labels), "cov_j": len(labels)}
    variables = {}
    for name, field in all_variables().items():
        if not any(name in fit for fit in fits):
            continue
        shape = [sizes[dim] for dim in field.dims]
        dtype = object if field.kind == "text" else None
        stacked = np.full([len(fits), *shape], BLANKS[field.kind], dtype)
        for i, fit in enumerate(fits):
            if name == "covariance":
                at = [labels.index(label) for label in fit["cov_i"].values]
                stacked[i][np.ix_(at, at)] = fit[name].values
            elif name in fit:
                corner: Any = (slice(i, i + 1), *map(slice, fit[name].shape))
                stacked[corner] = fit[name].values
        stacked = stacked.reshape(*(da.sizes[dim] for dim in dims), *shape)
        values = stacked.astype(str) if field.kind == "text" else stacked
        variables[name] = field.variable(values, (*dims, *field.dims))
    coords: dict[Any, Any] = {
        name: coord.compute() for name, coord in da.coords.variables.items()
        if set(coord.dims) <= set(dims) and name not in (*VARIABLES, *CORE_DIMS)
    }  # fmt: skip
    coords |= {dim: np.arange(sizes[dim]) for dim in ("component", "model")}
    coords |= {"cov_i": labels, "cov_j": labels, "freq": da["freq"].variable}
    return xr.Dataset(variables, coords, fits[0].attrs)
