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
    variables: dict[Hashable, Any] = dict(coords.items())
    indexes: dict[Hashable, xr.Index] = {}
    for dim in filter(sizes.__contains__, coords):
        labels = coords[dim].data
        indexes[dim] = PandasIndex(pd.Index(labels, name=dim, copy=True), dim, labels.dtype)
        variables |= indexes[dim].create_variables({dim: coords[dim]})
    return xr.DataArray(variable, variables, name=name, indexes=indexes, fastpath=True)


def shallow_copy(da: xr.DataArray, data: np.ndarray | None = None) -> xr.DataArray:
    """`da.copy(deep=False, data=data)`. It shares the indexes, which never change."""
    return type(da)(
        da.variable.copy(deep=False, data=data),
        {name: coord.copy(deep=False) for name, coord in da.coords.variables.items()},
        name=da.name,
        indexes=dict(da.xindexes),
        fastpath=True,
    )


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
    """Whether a coordinate is a variable of numbers that fits an array of these sizes."""
    return (
        type(coord) is xr.Variable
        and coord.dtype.kind in "fi"
        and coord.shape == tuple(map(sizes.get, coord.dims))
        and (name not in sizes or (coord.dims == (name,) and isinstance(coord.data, np.ndarray)))
    )
