"""The structure-maximising DM of a labelled spectrum, and its summary."""

from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError, SpectrumError
from pulsemorph.fitting.results.summary import Summary, with_error
from pulsemorph.fitting.search.structure import Structure, sharpest_dm
from pulsemorph.model.grid import Grid
from pulsemorph.model.labelled import grid_of, per_channel
from pulsemorph.noise.white import estimate_noise
from pulsemorph.spectra.contract import batch_dims, standardise
from pulsemorph.spectra.fields import Field, by_name
from pulsemorph.units import DM_UNIT

_MOST_HARMONICS = 512
_VARIABLES = by_name(
    Field("dm", DM_UNIT, "total DM at which the structure is sharpest"),
    Field("dm_err", DM_UNIT, "error of dm, which allows for rival peaks"),
    Field("resolution", "s", "finest time scale that was used"),
    Field("structure", "", "power in the profile's derivative, over its noise", ("trial_dm",)),
    Field("trial_dm", DM_UNIT, "total DM", ("trial_dm",)),
    Field("status", "", "ok, or no structure", kind="text"),
    Field("warnings", "", "one a line", kind="text"),
)


def structure_dm(da: xr.DataArray, dm_range: Any) -> xr.Dataset:
    """See the accessor's `structure_dm`."""
    da = standardise(da)
    if dims := batch_dims(da):
        raise SpectrumError(
            f"structure_dm() takes one spectrum, but this has one for each {dims[0]}. "
            f"Select one with da.isel({dims[0]}=0)."
        )
    if da.sizes["freq"] < 2:
        raise SpectrumError("A DM cannot be measured in one channel. Give at least two.")
    da = da.sortby("freq").compute()
    noise = per_channel(da, "noise", np.nan)
    noise = np.where(noise > 0, noise, estimate_noise(da.values))
    grid = grid_of(da)
    missing = (0, 0), (0, grid.samples - da.shape[1])
    values = np.pad(da.values / noise[:, None], missing, constant_values=np.nan)
    found = sharpest_dm(values, grid, _checked_range(dm_range, grid), _MOST_HARMONICS)
    contents = {
        "dm": found.dm,
        "dm_err": found.dm_err,
        "resolution": found.resolution,
        "structure": found.curve,
        "trial_dm": found.trial_dm,
        "status": "ok" if np.isfinite(found.dm) else "no structure",
        "warnings": "\n".join(_warnings(found)),
    }
    attrs = {name: da.attrs[name] for name in ("source", "file") if name in da.attrs}
    return xr.Dataset({n: _VARIABLES[n].variable(v) for n, v in contents.items()}, attrs=attrs)


def summarise_structure(result: xr.Dataset) -> Summary:
    if result["status"] != "ok":
        return Summary("Structure DM: none, since no burst stands above the noise at any trial DM.")
    dm = with_error(float(result["dm"]), float(result["dm_err"]))
    scale = 1e3 * float(result["resolution"])
    lines = [f"Structure DM: {dm} {DM_UNIT}, from time scales down to {scale:.2g} ms"]
    lines += [f"Warning: {each}" for each in str(result["warnings"].item()).splitlines()]
    return Summary("\n".join(lines))


def _checked_range(dm_range: Any, grid: Grid) -> tuple[float, float] | None:
    if dm_range is None:
        return None
    try:
        low, high = map(float, dm_range)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise ParameterError(f"dm_range must be two rising DMs, (low, high), not {dm_range!r}.")
    if (high - low) * grid.sweep_per_dm > 8 * grid.span:
        raise ParameterError(
            f"Across dm_range the sweep changes by {(high - low) * grid.sweep_per_dm:.3g} s, but "
            f"the data last {grid.span:.3g} s. Give a narrower range."
        )
    return low, high


def _warnings(found: Structure) -> list[str]:
    if not np.isfinite(found.dm):
        return []
    warnings = []
    if found.curve.argmax() in (0, len(found.curve) - 1):
        warnings.append(
            "The structure is sharpest at an end of the trial DMs, so the true peak may lie "
            "beyond. Give a wider dm_range, or dedisperse nearer to the burst's DM."
        )
    if np.isfinite(found.rival_dm):
        warnings.append(
            f"The structure is about as sharp at DM {found.rival_dm:.6g}. The error allows for it."
        )
    return warnings
