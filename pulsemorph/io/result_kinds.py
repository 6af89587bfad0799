"""Telling a fit from a track by its variables, without importing the code that makes either."""

import xarray as xr


def is_fit(result: xr.Dataset) -> bool:
    """Whether this is one fit or a batch of fits."""
    return "model_chi2" in result


def is_track(result: xr.Dataset) -> bool:
    """Whether this is a whole track, and not one row of it."""
    return "source_index" in result.variables and "epoch" in result.dims
