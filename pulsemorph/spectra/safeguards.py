"""Noticing what ordinary xarray operations have done to a spectrum's metadata.

xarray drops a coordinate that differs between the arrays it combines, and averages one along a
dimension that it coarsens. Neither gives a warning, and either would move a fitted DM.
"""

from collections import OrderedDict
from collections.abc import Container, Iterator, Mapping
from threading import Lock

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError

NEEDS = "needs"
"""The attribute of `freq` that lists the coordinates without which a fit would be wrong."""

_INDISPENSABLE = "dm_incoherent", "dm_coherent", "time_offset", "freq_offset", "rm_removed"
_WIDER = 1.05
_COMPARED = "dm_incoherent", "dm_coherent", "period", "rm_removed"
_REMEMBERED, _SAMPLES, _LABELS = 10_000, 32, 8
_recent: OrderedDict[int, tuple[tuple[float, ...], ...]] = OrderedDict()
_lock = Lock()


def needs(coords: Mapping[str, xr.Variable]) -> str:
    """Offsets that are all 0 can be spared."""
    return " ".join(
        name
        for name in _INDISPENSABLE
        if name in coords
        and (name.startswith("dm") or coords[name].chunks or np.nan_to_num(coords[name].data).any())
    )


def check_nothing_lost(freq: xr.Variable, present: Container[str]) -> None:
    if lost := [name for name in str(freq.attrs.get(NEEDS, "")).split() if name not in present]:
        cure = "RM" if lost[0] == "rm_removed" else "DM with .fitburst.dedisperse(dm)"
        raise SpectrumError(
            f"This spectrum has lost {' and '.join(lost)}. xarray drops a coordinate in a sum or a "
            "mean of spectra, unless it is the same single value in each. Bring them to one "
            f"{cure}, combine them, and then assign_coords({lost[0]}=...)."
        )


def after_averaging(
    coords: Mapping[str, xr.Variable], squares: xr.Variable, spacing: np.ndarray
) -> dict[str, xr.Variable]:
    """The corrected coordinates, if channels were averaged without `rebin`, as by `coarsen`.

    `squares` is each channel's frequency squared, whose mean then exceeds the square of the mean.
    """
    if squares.dims != ("freq",):
        return {}
    freq, width = coords["freq"].values, coords["channel_width"].compute(scheduler="synchronous")
    variance = xr.Variable("freq", np.nan_to_num(squares.values - freq**2).clip(0))
    room = xr.Variable("freq", spacing if len(freq) > 1 else freq)
    merged = ((width**2 + 12 * variance) ** 0.5).clip(max=room).clip(min=width)
    if not (wider := (merged > _WIDER * width) & (variance > 1e-12 * freq**2)).any():
        return {}
    share = float(np.median((width / merged).values[wider.values]))
    incoherent, coherent = coords["dm_incoherent"], coords["dm_coherent"]
    changed = {"channel_width": merged, "dm_coherent": incoherent - (incoherent - coherent) * share}
    if "rm_removed" in coords and "rm_coherent" in coords:
        removed = coords["rm_removed"]
        changed["rm_coherent"] = removed - (removed - coords["rm_coherent"]) * share
    return changed


def remember(da: xr.DataArray) -> None:
    """Keep each spectrum's metadata, under a few of its samples, for `check_concatenation`."""
    if not isinstance(da.data, np.ndarray):
        return
    metadata = _metadata(da)
    with _lock:
        for keys in _fingerprints(da):
            _recent.update({key: (*_recent.get(key, ())[-_LABELS:], metadata) for key in keys})
        while len(_recent) > _REMEMBERED:
            _recent.popitem(last=False)


def check_concatenation(da: xr.DataArray) -> None:
    """With compat="override", `xr.concat` gives all spectra the first one's scalar coordinates.

    That leaves no trace in the array, so it is seen only in spectra that are `remember`ed.
    """
    if da.ndim < 3 or not isinstance(da.data, np.ndarray):
        return
    members = (
        [labels for key in keys for labels in _recent.get(key, ())] for keys in _fingerprints(da)
    )
    known = [np.array(labels) for labels in members if labels]
    for column, (name, value) in enumerate(zip(_COMPARED, _metadata(da), strict=True)):
        agree = [(np.isnan(each[:, column]) | (each[:, column] == value)).any() for each in known]
        if np.isfinite(value) and any(agree) and not all(agree):
            raise SpectrumError(
                f"These spectra differed in {name}, and xr.concat has kept only the first one's. "
                'Give it coords="different", compat="equals".'
            )


def _metadata(da: xr.DataArray) -> tuple[float, ...]:
    variables = map(da.coords.variables.get, _COMPARED)
    return tuple(np.nan if v is None or v.ndim else float(v.values) for v in variables)


def _fingerprints(da: xr.DataArray) -> Iterator[list[int]]:
    """For each spectrum, those of three channels, so that masking some leaves it known."""
    values = da.data[..., 0, :, :] if da.dims[-3:-2] == ("stokes",) else da.data
    # Simulations that share a seed differ only at their pulses, so the samples span the row.
    spread = values[..., :: max(values.shape[-1] // _SAMPLES, 1)][..., :_SAMPLES]
    rows = spread[..., [0, values.shape[-2] // 2, -1], :].astype(np.float32)
    rows = rows.reshape(-1, *rows.shape[-2:])[: _REMEMBERED // 10]
    ordered = np.sort(rows)
    distinct = 1 + (ordered[..., 1:] > ordered[..., :-1]).sum(axis=-1)
    for three, counts in zip(rows, distinct.tolist(), strict=True):
        yield [hash(three[i].tobytes()) for i, count in enumerate(counts) if count > _SAMPLES // 4]
