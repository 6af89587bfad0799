"""`track.fitburst.at()`: each epoch's scattering and arrival at other frequencies."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.fitting.analysis.derived import checked_frequencies
from pulsemorph.tracking.results.tidying import tidied

_TAU = "scattering_timescale"
_KEPT = ("file", "subint", "status", "orbital_phase", "conjunction_phase", "shape_changed")
_KEPT_IF_KNOWN = ("dm", "dm_err", "dm_excess", "dm_excess_err", "scattering_detected")
_SCALED = (f"{_TAU}_upper", f"{_TAU}_shape_err", "scattering_excess")


def track_at(track: xr.Dataset, freq: ArrayLike) -> xr.Dataset:
    """See the accessor's `at`."""
    freqs = checked_frequencies(freq)
    track = tidied(track, "at()")
    dims = ("freq",) * freqs.ndim
    there = xr.DataArray(freqs, {"freq": (dims, freqs, {"units": "MHz"})}, dims)
    log_ratio = np.log(there / track["ref_freq"])
    factor = np.exp(track["scattering_index"] * log_ratio)
    moved: dict[str, Any] = {
        name: track[name] * factor for name in (_TAU, *_SCALED) if name in track
    }
    by_index = track[_TAU] * log_ratio * track["scattering_index_err"].fillna(0)
    correlation = track.get("scattering_index_correlation")
    moved[f"{_TAU}_err"] = factor * _summed(track[f"{_TAU}_err"], by_index, correlation)
    moved[f"{_TAU}_total_err"] = np.hypot(
        moved[f"{_TAU}_err"], moved[f"{_TAU}_shape_err"].fillna(0)
    )
    if "scattering_excess" in track:
        level = np.sqrt(
            np.maximum(track["scattering_excess_err"] ** 2 - track[f"{_TAU}_err"] ** 2, 0)
        )
        moved["scattering_excess_err"] = np.hypot(moved[f"{_TAU}_err"], factor * level)
    moved |= _arrivals(track, there)
    kept = track[[name for name in (*_KEPT, *_KEPT_IF_KNOWN, "mjd") if name in track.variables]]
    result = kept.assign(
        {
            name: values.transpose("epoch", ...).drop_attrs(deep=False).assign_attrs(units="s")
            for name, values in moved.items()
        }
    )
    result = result.assign(ref_freq=there.assign_attrs(units="MHz")).drop_attrs(deep=False)
    return result.assign_attrs(source=track.attrs.get("source", ""))


def _arrivals(track: xr.Dataset, there: xr.DataArray) -> dict[str, xr.DataArray]:
    constant, ref_freq = track.attrs["dispersion_constant"], track["ref_freq"]
    per_dm = constant * (there ** track["dm_index"] - ref_freq ** track["dm_index"])
    removed = constant * (track["dm"] - track["dm_offset"]) * (there**-2 - ref_freq**-2)
    dispersed = track["arrival_time"] + per_dm * track["dm"]
    by_dm = per_dm * track["dm_err"].fillna(0)
    error = _summed(track["arrival_time_err"], by_dm, track.get("dm_arrival_correlation"))
    # The track does not keep how a fitted dm_index correlates with these.
    error = error.where(track["dm_index_err"].isnull())
    times = {"arrival_time": dispersed - removed, "dispersed_arrival_time": dispersed}
    return times | {f"{name}_err": error for name in times}


def _summed(
    first: xr.DataArray, second: xr.DataArray, correlation: xr.DataArray | None
) -> xr.DataArray:
    """The error of a sum, from the signed errors of its parts; NaN without their correlation."""
    cross = (2 * first * second * (np.nan if correlation is None else correlation)).where(
        second != 0, 0
    )
    return (first**2 + second**2 + cross).clip(min=0) ** 0.5
