"""Telling what was made of a track by its variables, without importing the code that makes it."""

import xarray as xr


def is_eclipse(result: xr.Dataset) -> bool:
    return {"ingress", "egress", "duration_index"} <= set(result.variables)


def is_binned(result: xr.Dataset) -> bool:
    return "orbital_phase" in result.dims and "n_detected" in result
