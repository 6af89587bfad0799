"""Running array code on a spectrum that may be lazy and may have batch dimensions."""

from collections.abc import Hashable

import numpy as np
import xarray as xr


def in_one_chunk(variable: xr.Variable, *dims: Hashable) -> xr.Variable:
    """`variable` with `dims` unsplit. One that is not lazy stays as it is."""
    if variable.chunks is None:
        return variable
    return variable.chunk({dim: -1 for dim in dims if dim in variable.dims})


def as_float(da: xr.DataArray) -> xr.DataArray:
    """`da` in the smallest floating-point type that holds its values, and so can hold NaN."""
    return da.astype(np.result_type(da.dtype, np.float32), copy=False)


def ordered_like(result: xr.DataArray, original: xr.DataArray) -> xr.DataArray:
    """`result` with the dimensions of `original`, in its order and after any new ones."""
    if "freq" not in original.dims:
        result = result.squeeze("freq")
    return result.transpose(..., *original.dims)
