"""The one private part of xarray that is used. tests/test_private_apis.py fails if it changes."""

from collections.abc import Mapping
from typing import Any

import xarray as xr


def dataset_of(
    variables: Mapping[str, xr.Variable], coords: Mapping[Any, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """`xr.Dataset(variables, coords, attrs)`, for new variables that no coordinate is named after.

    That would copy each variable twice to merge them, which takes a tenth of a small fit.
    """
    indexed = xr.Coordinates(coords)
    return xr.Dataset._construct_direct(
        {**variables, **indexed.variables},
        set(indexed),
        attrs=attrs,
        indexes=dict(indexed.xindexes),
    )
