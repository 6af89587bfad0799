"""The one private part of xarray that is used. tests/test_private_apis.py fails if it changes."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from xarray.indexes import PandasIndex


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
