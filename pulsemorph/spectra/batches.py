"""Running array code on a spectrum that may be lazy and may have batch dimensions."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from pulsemorph.spectra.contract import COORDINATES, sample_axis, standardise, values_of


def in_one_chunk(variable: xr.Variable, *dims: Hashable) -> xr.Variable:
    """`variable` with `dims` unsplit. One that is not lazy stays as it is."""
    if variable.chunks is None:
        return variable
    return variable.chunk({dim: -1 for dim in dims if dim in variable.dims})


def as_float(da: xr.DataArray) -> xr.DataArray:
    """`da` in the smallest floating-point type that holds its values, and so can hold NaN."""
    dtype = np.result_type(da.dtype, np.float32)
    return da if da.dtype == dtype else da.astype(dtype)


def per_channel(spectrum: xr.DataArray, name: str, default: float = 0.0) -> xr.Variable:
    """The coordinate `name`, or else `default`, with `freq` as its last dimension."""
    variable = spectrum.coords.variables.get(name, xr.Variable((), default))
    return (variable + xr.Variable("freq", np.zeros(spectrum.sizes["freq"]))).transpose(..., "freq")


def sample_seconds(spectrum: xr.DataArray) -> xr.Variable:
    """How long one sample lasts, which for folded data can vary along a batch."""
    step = xr.Variable((), _step(spectrum))
    return step * spectrum["period"].variable if sample_axis(spectrum) == "phase" else step


def is_periodic(spectrum: xr.DataArray) -> bool:
    """Whether the samples cover whole turns, so that the last is followed by the first."""
    if sample_axis(spectrum) != "phase":
        return False
    turns = _step(spectrum) * spectrum.sizes["phase"]
    return abs(turns - round(turns)) < 0.1 * _step(spectrum)


def with_metadata(spectrum: xr.DataArray, **variables: xr.Variable) -> xr.DataArray:
    """`spectrum` with these coordinates, each labelled as the contract defines it."""
    return spectrum.assign_coords(
        {name: COORDINATES[name].variable(v.data, v.dims) for name, v in variables.items()}
    )


def ordered_like(result: xr.DataArray, original: xr.DataArray) -> xr.DataArray:
    """`result`, standardised, with the dimensions in the order of `original`, after new ones."""
    result = standardise(result, is_ours=True)
    if "freq" not in original.dims:
        result = result.squeeze("freq")
    return result if result.dims == original.dims else result.transpose(..., *original.dims)


def _step(spectrum: xr.DataArray) -> float:
    centres = values_of(spectrum, sample_axis(spectrum))
    return float(centres[-1] - centres[0]) / (centres.size - 1)
