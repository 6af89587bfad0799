"""Masking channels: those that the user names, and those that are found to be bad."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.errors import ParameterError
from pulsemorph.spectra.batches import as_float, in_one_chunk, ordered_like
from pulsemorph.spectra.contract import sample_axis, standardise
from pulsemorph.spectra.masking.interference import REASONS, THRESHOLD, find_bad_channels
from pulsemorph.units import in_units

__all__ = ["clean", "find_bad_channels"]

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
    A lazy array stays lazy, so its line cannot count what `auto` will find.
    """
    if not isinstance(threshold, int | float | np.number) or not threshold > 0:
        raise ParameterError(f"threshold must be a positive number such as 5, not {threshold!r}.")
    spectrum = as_float(standardise(da))
    freq, axis = spectrum["freq"].values, sample_axis(spectrum)
    requested = _in_ranges(freq, mask) | _at_indices(freq.size, channels)
    cause = xr.Variable("freq", np.where(requested, 0, _KEPT))
    if auto:
        cause = xr.apply_ufunc(
            _causes,
            in_one_chunk(spectrum.variable, "freq", axis),
            kwargs={"freq": freq, "requested": requested, "threshold": threshold},
            input_core_dims=[["freq", axis]],
            output_core_dims=[["freq"]],
            dask="parallelized",
            output_dtypes=[int],
            keep_attrs=False,
        )
    out = spectrum.copy(deep=False, data=spectrum.variable.where(cause == _KEPT).data)
    if cause.chunks is None:
        line = _summary(cause.values)
    else:
        line = f"{requested.sum()} of {freq.size} channels by request, and bad ones when computed"
    earlier = spectrum.attrs.get("masked")
    return ordered_like(out.assign_attrs(masked=f"{earlier}\n{line}" if earlier else line), da)


def _causes(
    values: np.ndarray, freq: np.ndarray, requested: np.ndarray, threshold: float
) -> np.ndarray:
    """For each channel its place in `_CAUSES`, or `_KEPT` if this cleaning leaves it alone."""
    cause = np.full(values.shape[:-1], _KEPT)
    wanted = np.flatnonzero(~requested)
    for index in np.ndindex(values.shape[:-2]):
        for reason, bad in find_bad_channels(
            values[index][wanted], freq[wanted], threshold
        ).items():
            cause[index][wanted[bad]] = _CAUSES.index(reason)
    cause[np.isnan(values).all(axis=-1)] = _KEPT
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
    mask = in_units("mask", mask, "MHz")
    problem = ParameterError(
        f"mask must be (low, high) in MHz or a list of such pairs, not {mask!r}. "
        "To mask channels by index, use channels=."
    )
    try:
        ranges = np.asarray([] if mask is None else mask, dtype=float)
    except (TypeError, ValueError) as error:
        raise problem from error
    if ranges.size and (ranges.ndim > 2 or ranges.shape[-1:] != (2,) or np.isnan(ranges).any()):
        raise problem
    low, high = np.sort(ranges.reshape(-1, 2), axis=1).T
    return np.asarray(((freq[:, None] >= low) & (freq[:, None] <= high)).any(axis=1))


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
