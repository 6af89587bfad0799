"""Telling results apart by their variables, without importing the code that makes them."""

import xarray as xr


def is_fit(result: xr.Dataset) -> bool:
    """Whether this is one fit or a batch of fits."""
    return "model_chi2" in result


def is_track(result: xr.Dataset) -> bool:
    """Whether this is a whole track, and not one row of it."""
    return "source_index" in result.variables and "epoch" in result.dims


def is_eclipse(result: xr.Dataset) -> bool:
    return {"ingress", "egress", "duration_index"} <= set(result.variables)


def is_binned(result: xr.Dataset) -> bool:
    return "orbital_phase" in result.dims and "n_detected" in result


def is_structure(result: xr.Dataset) -> bool:
    return "structure" in result and "trial_dm" in result.dims


def is_polarimetry(result: xr.Dataset) -> bool:
    return {"rm", "linear_fraction", "status"} <= set(result.variables) and "freq" in result.dims
