"""Putting a DataArray or a Dataset together from variables that are ready for it.

xarray's constructor copies each coordinate three times, and its `copy` rebuilds each index. That
takes longer than reading a small archive. This module alone uses xarray's undocumented
`fastpath` and `_construct_direct`. The tests fail if xarray changes them.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex


def assembled(variable: xr.Variable, coords: Mapping[str, Any], name: Hashable) -> xr.DataArray:
    """What `xr.DataArray` gives, but it takes over the variables in place of copying them."""
    sizes = variable.sizes
    if not all(_is_ready(key, coord, sizes) for key, coord in coords.items()):
        return xr.DataArray(variable.data, coords, variable.dims, name, variable.attrs)
    return _indexed(variable, {}, coords, {}, name)


def shallow_copy(
    da: xr.DataArray, data: np.ndarray | None = None, coords: Mapping[str, xr.Variable] = {}
) -> xr.DataArray:
    """`da.copy(deep=False, data=data).assign_coords(coords)`, for `coords` that fit `da`.

    It takes over the new variables, and shares the indexes, which never change.
    """
    kept = {
        name: coord if name in coords else coord.copy(deep=False)
        for name, coord in da.coords.variables.items()
    }
    variable = da.variable.copy(deep=False, data=data)
    return _indexed(variable, kept, coords, dict(da.xindexes), da.name)


def _indexed(
    variable: xr.Variable,
    kept: dict[Any, Any],
    new: Mapping[str, xr.Variable],
    indexes: dict[Any, Any],
    name: Hashable,
) -> xr.DataArray:
    coords = kept | dict(new)
    for dim in filter(variable.dims.__contains__, new):
        labels = new[dim].values
        indexes[dim] = PandasIndex(pd.Index(labels, name=dim, copy=True), dim, labels.dtype)
        coords |= indexes[dim].create_variables({dim: new[dim]})
    return xr.DataArray(variable, coords, name=name, indexes=indexes, fastpath=True)


def dataset_of(
    variables: Mapping[str, xr.Variable], coords: Mapping[Any, xr.Variable], attrs: dict[str, Any]
) -> xr.Dataset:
    """`xr.Dataset(variables, coords, attrs)`, for new variables that no coordinate is named after.

    That would copy each variable twice to merge them, which takes a tenth of a small fit.
    """
    every: dict[Any, xr.Variable] = dict(variables)
    indexes: dict[Any, Any] = {}
    for name, coord in coords.items():
        if coord.dims == (name,):
            indexes[name] = PandasIndex(coord.data, name, coord.dtype)
            every |= indexes[name].create_variables({name: coord})
        else:
            every[name] = coord.to_base_variable()
    return xr.Dataset._construct_direct(every, set(coords), attrs=attrs, indexes=indexes)


def _is_ready(name: str, coord: Any, sizes: Mapping[Hashable, int]) -> bool:
    """Whether a coordinate is a variable of numbers or text that fits an array of these sizes."""
    return (
        type(coord) is xr.Variable
        and coord.dtype.kind in "fiU"
        and coord.shape == tuple(map(sizes.get, coord.dims))
        and (name not in sizes or (coord.dims == (name,) and isinstance(coord.data, np.ndarray)))
    )
