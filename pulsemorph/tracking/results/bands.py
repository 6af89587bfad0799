"""Gathering the sub-bands that a track holds into the bands that the user asks for."""

import numbers
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.policy import POLICY


def band_members(track: xr.Dataset, bands: Any) -> list[np.ndarray]:
    """For each band, which of the track's (epoch, subband) lie in it."""
    if "subband_freq" not in track:
        raise ParameterError(
            "This track has no sub-bands. Track folded data again with a shared shape, or leave "
            "out bands=."
        )
    freq = track["subband_freq"].values
    members = [(freq >= low) & (freq < high) for low, high in _ranges(track, bands)]
    if not all(each.any() for each in members):
        raise ParameterError(
            f"bands={bands!r} has a band with no data. The track's sub-bands lie between "
            f"{np.nanmin(freq):.6g} and {np.nanmax(freq):.6g} MHz. Give fewer or wider bands."
        )
    return members


def receivers(track: xr.Dataset) -> np.ndarray:
    """A number for each epoch, shared by those whose bands have nearly one centre."""
    freq = track["centre_freq"].values
    centres = np.unique(freq[np.isfinite(freq)])
    return np.searchsorted(
        centres[1:][centres[1:] > POLICY.same_receiver * centres[:-1]], freq, "right"
    )


def _ranges(track: xr.Dataset, bands: Any) -> np.ndarray:
    """(low, high) in MHz for each band, from their number, their edges, or those ranges."""
    if isinstance(bands, numbers.Integral) and not isinstance(bands, bool) and int(bands) > 0:
        # Epochs of one receiver agree on each sub-band, but for their masks.
        groups = xr.DataArray(receivers(track), dims="epoch", name="receiver")
        typical = track["subband_freq"].groupby(groups).mean("epoch").values
        centres = np.unique(typical[np.isfinite(typical)])
        if len(centres) < int(bands):
            raise ParameterError(
                f"The track holds only {len(centres)} sub-bands, so bands={bands} is too many."
            )
        firsts = np.arange(1, int(bands)) * len(centres) // int(bands)
        bands = [0, *(centres[firsts - 1] + centres[firsts]) / 2, np.inf]
    try:
        ranges = np.array(bands, float)
        ranges = np.c_[ranges[:-1], ranges[1:]] if ranges.ndim == 1 else ranges
        ranges = np.sort(ranges, axis=1)
        ranges = ranges[np.argsort(ranges[:, 0])]
        if ranges.shape[1:] == (2,) and len(ranges) and np.all(np.diff(ranges.ravel()) >= 0):
            return np.asarray(ranges)
    except (TypeError, ValueError):
        pass
    raise ParameterError(
        "bands must be a number of sub-bands, their edges in MHz, or (low, high) ranges that do "
        f"not overlap, not {bands!r}."
    )
