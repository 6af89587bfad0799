"""`fit()`: one spectrum, or a batch of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.gaussians import fit_gaussians
from pulsemorph.fitting.options import Options, parse_options
from pulsemorph.fitting.results.assemble import assemble
from pulsemorph.fitting.results.schema import BLANKS, CORE_DIMS, VARIABLES, all_variables
from pulsemorph.fitting.shape.arrays import given_shape
from pulsemorph.fitting.shape.fit import fit_shape
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.solve.warm_up import compile_kernels
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.labelled import each_spectrum
from pulsemorph.spectra.contract import band_centre, batch_dims, check_band, standardise
from pulsemorph.spectra.dispersion import adopt_dispersion_constant, dispersion_constant

Fitter = Callable[[xr.DataArray], xr.Dataset]


def fit(da: xr.DataArray, shape: Any = "gaussian", **settings: Any) -> xr.Dataset:
    """See the accessor's `fit`."""
    options, da = parse_options(**settings), standardise(da)
    check_band(da)
    fitter = _fitter_for(shape, da, options)
    dims = batch_dims(da)
    if not dims:
        return fitter(da)
    if clash := set(dims) & {*CORE_DIMS, *VARIABLES}:
        raise SpectrumError(f"The result uses the name {clash.pop()!r}. Rename that dimension.")
    if not da.size:
        raise SpectrumError(f"The batch is empty: {dict(da.sizes)}.")
    compile_kernels()
    task = dask.delayed(partial(_fit_member, fitter, options, dispersion_constant()), pure=False)
    fits = dask.compute(*(task(da.isel(index)) for index in each_spectrum(da)))
    return _gather(list(fits), da, dims)


def _fitter_for(shape: Any, da: xr.DataArray, options: Options) -> Fitter:
    if isinstance(shape, str) and shape == "gaussian":
        return partial(_with_gaussians, options, bool(batch_dims(da)))
    options.check_for_template()
    given = None
    if not (isinstance(shape, str) and shape == "template"):
        given = given_shape(shape, options.ref_freq, band_centre(da), {})[0]
    return partial(_with_shape, options, given)


def _with_gaussians(options: Options, serial: bool, da: xr.DataArray) -> xr.Dataset:
    return fit_gaussians(Spectrum.of(da), options, serial).dataset()


def _with_shape(options: Options, given: SharedShape | None, da: xr.DataArray) -> xr.Dataset:
    return fit_shape(Spectrum.of(da), options, given)


def _fit_member(fitter: Fitter, options: Options, constant: float, da: xr.DataArray) -> xr.Dataset:
    adopt_dispersion_constant(constant)
    try:
        return fitter(da)
    except (SpectrumError, np.linalg.LinAlgError) as error:
        return assemble(da, options, {"status": f"failed: {error}"})


def _gather(fits: list[xr.Dataset], da: xr.DataArray, dims: list[str]) -> xr.Dataset:
    """Stack the fits along the batch dimensions, padding the shorter ones with blanks."""
    labels = list(dict.fromkeys(name for fit in fits for name in fit["cov_i"].values.tolist()))
    sizes = {dim: max(fit.sizes[dim] for fit in fits) for dim in CORE_DIMS}
    sizes |= {"cov_i": len(labels), "cov_j": len(labels)}
    variables, own_templates = {}, len({fit.attrs.get("template") for fit in fits}) > 1
    for name, field in all_variables().items():
        if not any(name in fit for fit in fits) or (own_templates and name == "channel_gain"):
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
    attrs = {
        k: v for k, v in fits[0].attrs.items() if all(np.all(f.attrs.get(k) == v) for f in fits)
    }
    return xr.Dataset(variables, coords, attrs)
