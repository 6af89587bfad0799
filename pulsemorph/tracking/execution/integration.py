"""Summing consecutive sub-integrations into longer epochs."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError, SpectrumError
from pulsemorph.fitting.policy import POLICY
from pulsemorph.model.engines import fourier
from pulsemorph.model.labelled import grid_of
from pulsemorph.noise.summing import LEAST_TO_WEIGH, weighted_sum
from pulsemorph.spectra.contract import SECONDS_PER_DAY, join_mjd, split_mjd
from pulsemorph.spectra.stokes import has_stokes, stokes_i


def lengths_of(stack: xr.DataArray) -> np.ndarray:
    """The seconds in each spectrum along the first dimension; from their dates if not stated."""
    if "duration" in stack.coords and (stack["duration"] > 0).any():
        return np.broadcast_to(stack["duration"].values, len(stack))
    steps = np.diff(np.broadcast_to(stack.coords.get("mjd", np.nan), len(stack)))
    if not (steps > 0).any():
        raise ParameterError(
            "integration= needs to know how long each spectrum is. Give them a coordinate "
            "`duration` in s, or `mjd`."
        )
    return np.full(len(stack), np.median(steps[steps > 0]) * SECONDS_PER_DAY)


def runs_to_sum(stack: xr.DataArray, seconds: float) -> list[range]:
    """Runs of about `seconds` each. None spans a gap in time, or two files."""
    lengths = lengths_of(stack)
    dates = np.broadcast_to(stack.coords.get("mjd", np.nan), len(stack))
    steps = np.abs(np.diff(dates)) * SECONDS_PER_DAY
    breaks = steps > POLICY.gap_in_a_sum * np.maximum(lengths[1:], lengths[:-1])
    for name in "file", "dm_incoherent":
        if name in stack.coords and stack[name].ndim:
            breaks |= stack[name].values[1:] != stack[name].values[:-1]
    runs: list[range] = []
    for first, end in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(stack)]):
        each = max(round(seconds / np.median(lengths[first:end])), 1)
        starts = list(range(first, end, each))
        if len(starts) > 1 and end - starts[-1] < each / 2:
            # A short remainder joins the run before it.
            starts.pop()
        runs += map(range, starts, [*starts[1:], end])
    return runs


def integrated(stacks: Iterable[xr.DataArray], by_noise: bool) -> xr.DataArray:
    """The mean of the spectra in `stacks`, each of which has them along its first dimension."""
    total, weight, labels, first = 0.0, 0.0, [], None
    for stack in stacks:
        first = stack[0].copy() if first is None else first
        live = np.isfinite(stack.values).reshape(len(stack), -1).any(axis=1)
        mean, count = _mean(stack, by_noise)
        total, weight = total + np.nan_to_num(mean) * count, weight + count
        columns = (stack.coords.get(n, 0.0) for n in ("mjd", "mjd_residual", "period", "duration"))
        labels.append(np.column_stack(np.broadcast_arrays(live, *columns)))
    assert first is not None
    with np.errstate(invalid="ignore"):
        da = first.copy(data=np.asarray(total / weight, np.float32))
    rows = np.vstack(labels)
    rows = rows[rows[:, 0] > 0] if rows[:, 0].any() else rows
    coords = _middle(*rows[:, 1:4].T) | {"duration": rows[:, 4].sum()}
    if has_stokes(da):
        da.attrs["summed_subints"] = len(rows) * da.attrs.get("summed_subints", 1)
    da = da.drop_vars("noise", errors="ignore")
    return da.assign_coords({name: value for name, value in coords.items() if name in da.coords})


def _mean(stack: xr.DataArray, by_noise: bool) -> tuple[np.ndarray, np.ndarray]:
    """And how many spectra it holds at each sample."""
    if "phase" not in stack.dims:
        raise SpectrumError("Only folded data can be summed. Leave out integration=.")
    values, grid = stack.values, grid_of(stokes_i(stack[0]))
    present = np.isfinite(values)
    count = present.sum(axis=0)
    whole = grid.samples == values.shape[-1] and np.all(present.all(-1) == present.any(-1))
    if by_noise and whole and len(values) >= LEAST_TO_WEIGH and count.any():
        turns = (grid.delay(0, grid.centre) - grid.start) / grid.span
        total = weighted_sum(values, fourier.delayed(turns, (grid.samples - 1) // 2))
        mean = total.profiles(grid.samples)
        return mean, count * np.isfinite(mean)
    return np.nansum(values, axis=0, dtype=float) / np.maximum(count, 1), count


def _middle(mjd: np.ndarray, residual: np.ndarray, period: np.ndarray) -> dict[str, float]:
    """The date of phase 0 nearest the middle: the middle row's, moved by whole turns."""
    if not np.isfinite(mjd).all() or not np.ptp(mjd):
        return {}
    seconds = (mjd - mjd.mean()) * SECONDS_PER_DAY
    nearest, order = int(np.argmin(np.abs(seconds))), np.argsort(seconds)
    there = float(np.interp(0, seconds[order], period[order]))
    step = (there + period[nearest]) / 2
    shift = Fraction(float(-round(seconds[nearest] / step) * step)) / SECONDS_PER_DAY
    date, rest = split_mjd(join_mjd(mjd[nearest], residual[nearest]) + shift)
    return {"mjd": date, "mjd_residual": rest, "period": there}
