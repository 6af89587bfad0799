"""Many files as one lazy array along `epoch`."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.arguments import refuses_unknown_keywords
from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import PathLike, blank
from pulsemorph.io.opening import open_lazily
from pulsemorph.io.text.paths import expand_paths
from pulsemorph.spectra.contract import COORDINATES, CORE_DIMS, sample_axis, standardise
from pulsemorph.spectra.stokes import STOKES_ATTRS

# Channels whose centres are within this many widths are one channel, with a freq_offset.
_SAME_CHANNEL = 0.25
_ZERO_IF_ABSENT = ("time_offset", "freq_offset", "mjd_residual", "backend_delay")
_CURE = "Pass the paths to pm.track, which fits each file as it is."


@dataclass(frozen=True)
class _Epoch:
    path: Path
    options: dict[str, Any]
    outline: xr.DataArray
    coords_from_load: tuple[str, ...]


@refuses_unknown_keywords("Unknown reading option {}", FormatError)
def open_spectra(
    paths: PathLike | Iterable[PathLike],
    *,
    subints: bool | int | slice = False,
    clean: bool = False,
    engine: str | None = None,
    period: float | None = None,
    dm: float | None = None,
    par: PathLike | None = None,
    time: float | None = None,
    window: float | None = None,
    dm_coherent: float | None = None,
    dedispersed: bool | None = None,
    polarisation: str | None = None,
    freq: ArrayLike | None = None,
    sample_time: float | None = None,
    transpose: bool = False,
    align: bool = True,
    stokes: bool = False,
) -> xr.DataArray:
    """Stack files along `epoch`, in the order given, without reading their samples yet.

    The options are those of `open_spectrum`, and apply to every file.

    Parameters
    ----------
    paths : str, path or iterable of them
        A glob, a folder, "@list.txt" or several paths.
    subints : bool, int or slice, default False
        False sums each file's sub-integrations, and True makes each of them an epoch. A slice makes
        those epochs, and an integer reads that one.
    clean : bool, default False
        Mask interference, in each sub-integration and again in their sum, and drop corrupt
        sub-integrations. The attribute `masked` says what was done.
    engine : str, optional
        The name of the format. By default it is recognised from the file's content.
    period : float, optional
        The folding period, in s, of a file that holds none.
    dm : float, optional
        The DM to dedisperse at. For pdv text and bare arrays, the DM that was already removed.
    par : str or path, optional
        A par file that gives pdv text its period and DM.
    time : float, optional
        In a search-mode file, when the pulse reaches the top of the band, in s from the start. The
        default is the brightest pulse at `dm`.
    window : float, optional
        The length to cut out of a search-mode file, in s.
    dm_coherent : float, optional
        The DM that was removed inside channels, in place of what the file says.
    dedispersed : bool, optional
        Whether pdv text, or a search-mode file, is stored dedispersed. By default the data decide.
    polarisation : {"AABB", "IQUV"}, optional
        The polarisation products, in place of the file's label.
    freq : array_like, optional
        The channel centres, in MHz, of a file that holds none: all, or the first and the last.
    sample_time : float, optional
        A bare array's sampling interval, in s.
    transpose : bool, default False
        True if a bare array is over (sample, channel).
    align : bool, default True
        If the pulse drifts in phase through an archive, as under a stale ephemeris, align the
        sub-integrations before summing them. A warning says so.
    stokes : bool, default False
        Keep I, Q, U and V, along a dimension `stokes` with those labels. The coordinates
        `rm_removed`, `rm_coherent` and `rm_header` give the RMs that the file records.

    Returns
    -------
    xarray.DataArray
        The spectra, as a dask array with one chunk for each epoch. A channel that a file lacks is
        NaN.

    Examples
    --------
    >>> import tempfile
    >>> import pulsemorph as pm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for day in range(3):
    ...         pm.simulate(nchan=16, nbin=64, period=0.5).to_netcdf(f"{folder}/{day}.nc")
    ...     spectra = pm.open_spectra(f"{folder}/*.nc").compute()
    >>> dict(spectra.sizes)
    {'epoch': 3, 'freq': 16, 'phase': 64}
    """
    options = {name: value for name, value in locals().items() if name != "paths"}
    epochs = [epoch for path in expand_paths(paths) for epoch in _epochs(path, options)]
    first = epochs[0].outline
    axis = sample_axis(first)
    for epoch in epochs:
        _check_samples(epoch, epochs[0])
    freq, places = _joined_channels([epoch.outline for epoch in epochs])
    dtype = np.result_type(*{epoch.outline.dtype for epoch in epochs})
    tasks = [
        dask.delayed(_read)(str(epoch.path.absolute()), epoch.options, freq, place, dtype)
        for epoch, place in zip(epochs, places, strict=True)
    ]
    coords = _coordinates(epochs, freq, places) | {"freq": freq, axis: first[axis].variable}
    for name in {name for epoch in epochs for name in epoch.coords_from_load}:
        dims = COORDINATES[name].dims
        coords[name] = (("epoch", *dims), _stacked(tasks, name, (freq.size,) * len(dims), float))
    if stokes:
        coords["stokes"] = first["stokes"].variable
    shape = (*first.shape[:-2], freq.size, first.sizes[axis])
    values, dims = _stacked(tasks, "values", shape, dtype), ("epoch", *map(str, first.dims))
    return standardise(xr.DataArray(values, coords, dims, "intensity", _shared_attrs(epochs)))


def _epochs(path: Path, options: dict[str, Any]) -> list[_Epoch]:
    opened = open_lazily(path, **options)
    # Formats that are read whole must not stay in memory.
    outline = opened.outline.copy(False, blank(opened.outline.shape, opened.outline.dtype))
    if outline.ndim == 2 + bool(options["stokes"]):
        return [_Epoch(path, options, outline, opened.coords_from_load)]
    if options.get("subints") in (None, False):
        raise FormatError(f"{path}: holds several spectra. Open it alone with open_spectrum.")
    return [
        _Epoch(path, options | {"subints": int(row.subint)}, row, opened.coords_from_load)
        for row in outline
    ]


def _check_samples(epoch: _Epoch, first: _Epoch) -> None:
    ours, theirs = (e.outline[sample_axis(e.outline)] for e in (epoch, first))
    if (ours.name, ours.size) != (theirs.name, theirs.size):
        raise FormatError(
            f"{epoch.path}: has {ours.size} bins of {ours.name}, but {first.path} has "
            f"{theirs.size} of {theirs.name}. {_CURE}"
        )
    if np.abs(ours.values - theirs.values).max() > 1e-6 * np.diff(ours.values[:2])[0]:
        raise FormatError(f"{epoch.path}: has another {ours.name} axis than {first.path}. {_CURE}")


def _joined_channels(outlines: list[xr.DataArray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The union of the channels, and where each file's lie in it."""
    freq, places = np.empty(0), []
    for outline in outlines:
        own = outline.freq.values
        place = _matching(own, _SAME_CHANNEL * outline.channel_width.values, freq)
        new = place < 0
        place[new] = freq.size + np.arange(new.sum())
        freq = np.append(freq, own[new])
        places.append(place)
    first = outlines[0].freq.values
    if freq.size == first.size:
        return freq, places
    order = np.argsort(freq if first[0] <= first[-1] else -freq)
    rank = np.argsort(order)
    return freq[order], [rank[place] for place in places]


def _matching(own: np.ndarray, tolerance: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each of `own`, the index of the channel in `known` that is the same, or -1."""
    if known.size == 0:
        return np.full(own.size, -1)
    order = np.argsort(known)
    nearest = order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, own)]
    distance = np.abs(known[nearest] - own)
    # Overlapping channels can be near the same one, which only the nearest may take.
    closest_first = np.argsort(distance, kind="stable")
    winners = closest_first[np.unique(nearest[closest_first], return_index=True)[1]]
    place = np.full(own.size, -1)
    place[winners] = np.where(distance <= tolerance, nearest, -1)[winners]
    return place


def _coordinates(
    epochs: list[_Epoch], freq: np.ndarray, places: list[np.ndarray]
) -> dict[str, Any]:
    outlines = [epoch.outline for epoch in epochs]
    coords: dict[str, Any] = {"file": ("epoch", [str(epoch.path) for epoch in epochs])}
    if all("subint" in outline.coords for outline in outlines):
        coords["subint"] = ("epoch", [int(outline.subint) for outline in outlines])
    for name, field in COORDINATES.items():
        held = [name in outline.coords for outline in outlines]
        if name in CORE_DIMS or not (
            all(held) or (any(held) and name in (*_ZERO_IF_ABSENT, "mjd"))
        ):
            continue
        table = np.array(
            [_column(da, name, freq, place) for da, place in zip(outlines, places, strict=True)]
        )
        coords[name] = (("epoch", *field.dims), table)
    offsets = np.array(
        [_column(da, "freq_offset", freq, p) for da, p in zip(outlines, places, strict=True)]
    )
    if offsets.any():
        coords["freq_offset"] = (("epoch", "freq"), offsets)
    widths = coords["channel_width"][1]
    widths = np.where(np.isnan(widths), np.nanmax(widths, axis=0), widths)
    same = np.all(widths == widths[0])
    coords["channel_width"] = ("freq", widths[0]) if same else (("epoch", "freq"), widths)
    return coords


def _column(da: xr.DataArray, name: str, freq: np.ndarray, place: np.ndarray) -> np.ndarray:
    """One file's coordinate, on the joined channels if it has a value for each."""
    absent = 0.0 if name in _ZERO_IF_ABSENT else np.nan
    value = da.coords.variables[name].values if name in da.coords else np.array(absent)
    if not COORDINATES[name].dims:
        return value
    column = np.full(freq.size, absent)
    column[place] = value + (da.freq.values - freq[place] if name == "freq_offset" else 0)
    return column


def _read(
    path: str, options: dict[str, Any], freq: np.ndarray, place: np.ndarray, dtype: np.dtype
) -> dict[str, np.ndarray]:
    da = open_lazily(path, at_once=True, **options).load()
    if da.shape[-2] != place.size:
        raise FormatError(f"{path}: has changed since it was opened. Open it again.")
    values = np.full((*da.shape[:-2], freq.size, da.shape[-1]), np.nan, dtype)
    values[..., place, :] = da.values
    coords = {name: _column(da, name, freq, place) for name in ("freq_offset", "duration")}
    return {"values": values, **coords}


def _stacked(tasks: list[Any], name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    return dask.array.stack([dask.array.from_delayed(task[name], shape, dtype) for task in tasks])


def _shared_attrs(epochs: list[_Epoch]) -> dict[str, str]:
    """What every file agrees on, and every assumption."""
    every = [epoch.outline.attrs for epoch in epochs]
    attrs = {
        key: text
        for key, text in every[0].items()
        if key != "file" and all(np.array_equal(other.get(key, ()), text) for other in every)
    }
    # What any one file would be warned of, the stack is.
    for key, worst in zip(STOKES_ATTRS, (min, min, max), strict=True):
        if all(key in one for one in every):
            attrs[key] = worst(one[key] for one in every)
    lines = dict.fromkeys(line for one in every for line in one.get("assumed", "").splitlines())
    return attrs | ({"assumed": "\n".join(lines)} if lines else {})
