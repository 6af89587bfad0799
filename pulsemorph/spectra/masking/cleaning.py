"""Masking channels: those that the user names, and those that are found to be bad."""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.spectra.batches import as_float, in_one_chunk, ordered_like
from pulsemorph.spectra.contract import standardise, values_of
from pulsemorph.spectra.masking.interference import REASONS, THRESHOLD, find_bad_channels
from pulsemorph.spectra.stokes import has_stokes
from pulsemorph.spectra.xarray_internals import shallow_copy
from pulsemorph.units import in_units

__all__ = ["clean", "find_bad_channels", "masked"]

_CAUSES = ("by request", *REASONS)
_KEPT = -1


def clean(
    da: xr.DataArray,
    *,
    threshold: float = THRESHOLD,
    mask: ArrayLike | None = None,
    channels: ArrayLike | None = None,
    auto: bool = True,
) -> xr.DataArray:
    """Return `da` with its bad channels set to NaN, and a line added to `attrs["masked"]`.

    `mask` is one or several (low, high) ranges of channel centres in MHz, and `channels` are
    positions along `freq`. With `auto`, dead channels and interference that stands out by
    `threshold` standard deviations are masked too, in each spectrum of a batch separately.
    Of four Stokes parameters, I decides for all.
    A lazy array stays lazy, so its line cannot count what `auto` will find.
    """
    if not isinstance(threshold, int | float | np.number) or not threshold > 0:
        raise ParameterError(f"threshold must be a positive number such as 5, not {threshold!r}.")
    return ordered_like(masked(standardise(da), auto, mask, channels, threshold), da)


def masked(
    spectrum: xr.DataArray,
    auto: bool = True,
    mask: ArrayLike | None = None,
    channels: ArrayLike | None = None,
    threshold: float = THRESHOLD,
) -> xr.DataArray:
    """`clean` for a spectrum that is known to be standard."""
    spectrum = as_float(spectrum)
    freq, samples, polarised = values_of(spectrum, "freq"), spectrum.data, has_stokes(spectrum)
    judged = spectrum.variable[..., :1, :, :] if polarised else spectrum.variable
    requested = _in_ranges(freq, mask) | _at_indices(freq.size, channels)
    causes = partial(_causes, freq=freq, requested=requested, threshold=threshold)
    if not auto:
        cause = np.where(requested, 0, _KEPT)
    elif judged.chunks is None:
        cause = causes(judged.values)
    else:
        whole = in_one_chunk(judged, *spectrum.dims[-2:]).data
        cause = whole.map_blocks(causes, drop_axis=whole.ndim - 1, meta=np.empty(0, int))
    out = shallow_copy(spectrum, np.where((cause == _KEPT)[..., None], samples, np.nan))
    if isinstance(cause, np.ndarray):
        line = _summary(cause)
    else:
        line = f"{requested.sum()} of {freq.size} channels by request, and bad ones when computed"
    earlier = spectrum.attrs.get("masked")
    out.attrs["masked"] = f"{earlier}\n{line}" if earlier else line
    return out


def _causes(
    values: np.ndarray, freq: np.ndarray, requested: np.ndarray, threshold: float
) -> np.ndarray:
    """For each channel its place in `_CAUSES`, or `_KEPT` if this cleaning leaves it alone."""
    cause = np.full(values.shape[:-1], _KEPT)
    wanted = np.flatnonzero(~requested) if requested.any() else slice(None)
    for index in np.ndindex(values.shape[:-2]):
        rows, found = values[index][wanted], cause[index][wanted]
        for reason, bad in find_bad_channels(rows, freq[wanted], threshold).items():
            found[bad] = _CAUSES.index(reason)
        dead = np.flatnonzero(found == _CAUSES.index("dead"))
        found[dead[np.isnan(rows[dead]).all(axis=-1)]] = _KEPT
        cause[index][wanted] = found
    cause[..., requested] = 0
    return cause


def _summary(cause: np.ndarray) -> str:
    counts = np.bincount(cause[cause != _KEPT], minlength=len(_CAUSES))
    line = f"{counts.sum()} of {cause.size} channels"
    if cause.size > cause.shape[-1]:
        line += f" in {cause.size // cause.shape[-1]} spectra"
    parts = [f"{count} {name}" for count, name in zip(counts, _CAUSES, strict=True) if count]
    return f"{line} ({', '.join(parts)})" if parts else line


def _in_ranges(freq: np.ndarray, mask: ArrayLike | None) -> np.ndarray:
    if mask is None:
        return np.zeros(freq.size, bool)
    mask = in_units("mask", mask, "MHz")
    problem = ParameterError(
        f"mask must be (low, high) in MHz or a list of such pairs, not {mask!r}. "
        "To mask channels by index, use channels=."
    )
    try:
        ranges = np.asarray(mask, dtype=float)
    except (TypeError, ValueError) as error:
        raise problem from error
    if ranges.size and (ranges.ndim > 2 or ranges.shape[-1:] != (2,) or np.isnan(ranges).any()):
        raise problem
    low, high = np.sort(ranges.reshape(-1, 2), axis=1).T
    inside = (freq[:, None] >= low) & (freq[:, None] <= high)
    # One channel that was picked out of a band says nothing of where that band lies.
    if freq.size > 1 and (idle := np.flatnonzero(~inside.any(axis=0))).size:
        more = f", nor do {idle.size - 1} more" * (idle.size > 1)
        warnings.warn(
            f"The mask {low[idle[0]]:g} to {high[idle[0]]:g} MHz holds no channel's centre{more}. "
            f"The channels run from {freq.min():g} to {freq.max():g} MHz. Check its units.",
            PulsemorphWarning,
            stacklevel=2,
        )
    return np.asarray(inside.any(axis=1))


def _at_indices(nchan: int, channels: ArrayLike | None) -> np.ndarray:
    chosen = np.zeros(nchan, bool)
    indices = np.ravel([] if channels is None else channels)
    if indices.size == 0:
        return chosen
    try:
        chosen[indices] = True
    except IndexError as error:
        raise ParameterError(
            f"channels must be whole numbers from 0 to {nchan - 1}, not {channels!r}. "
            "To mask by frequency, use mask=(low, high)."
        ) from error
    return chosen
