"""The four Stokes parameters, and turning the angle of Q + iU."""

from typing import Any

import numpy as np
import xarray as xr

STOKES = ("I", "Q", "U", "V")
RM_UNIT = "rad m-2"
RM_COORDINATES = ("rm_removed", "rm_coherent", "rm_header")
STOKES_ATTRS = ("polarisation_calibrated", "parallactic_corrected", "summed_subints")

_METRES_MHZ = 299.792458


def has_stokes(da: xr.DataArray) -> bool:
    """Whether the array holds I, Q, U and V. With other labels, `stokes` is a batch like any."""
    return "stokes" in da.dims and are_stokes(da.coords.variables.get("stokes"))


def are_stokes(labels: xr.Variable | None) -> bool:
    return labels is not None and labels.ndim == 1 and tuple(labels.values) == STOKES


def stokes_i(da: xr.DataArray) -> xr.DataArray:
    """Total intensity, as it would have been read without `stokes=True`."""
    if not has_stokes(da):
        return da
    intensity = da.isel(stokes=0, drop=True).drop_vars(RM_COORDINATES, errors="ignore")
    intensity.attrs = {key: value for key, value in da.attrs.items() if key not in STOKES_ATTRS}
    return intensity


def masked_alike(da: xr.DataArray) -> xr.Variable:
    """The samples, with one that is masked in any Stokes parameter masked in all."""
    samples = da.variable
    return samples.where(samples.notnull().all("stokes")) if has_stokes(da) else samples


def faraday_angle(rm: Any, freq: Any, ref_freq: Any) -> Any:
    """By how many radians the position angle at `freq` is ahead of that at `ref_freq` (MHz)."""
    return rm * _METRES_MHZ**2 * (freq**-2.0 - ref_freq**-2.0)


def derotated(values: np.ndarray, angle: np.ndarray | float) -> np.ndarray:
    """`values` (..., stokes, channel, sample) turned back by `angle` (..., channel)."""
    if not np.any(angle):
        return values
    twice = 2 * np.asarray(angle, float)[..., None]
    cos, sin = np.cos(twice).astype(values.dtype), np.sin(twice).astype(values.dtype)
    i, q, u, v = np.moveaxis(values, -3, 0)
    return np.stack(np.broadcast_arrays(i, q * cos + u * sin, u * cos - q * sin, v), axis=-3)
