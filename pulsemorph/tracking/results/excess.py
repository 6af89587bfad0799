"""DM and τ above the campaign's quiet level."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.policy import POLICY
from pulsemorph.tracking.polarised.columns import with_rm_excess
from pulsemorph.tracking.results.schema import EXCESS


def with_excess(track: xr.Dataset, groups: np.ndarray) -> xr.Dataset:
    """Each of `groups` of epochs has its own zero point, and so its own quiet level."""
    ok = track["status"].values == "ok"
    changed = np.broadcast_to(track.get("shape_changed", False), ok.shape)
    measured = {
        "dm_excess": (dm_for_excess(track), "dm_err"),
        "scattering_excess": ("scattering_timescale", "scattering_timescale_err"),
    }
    columns = {name: np.full(len(ok), np.nan) for name in EXCESS}
    for name, variables in measured.items():
        values, errors = (track[each].values for each in variables)
        for group in np.unique(groups[ok]):
            here = ok & (groups == group)
            if not (known := here & (errors > 0) & np.isfinite(errors)).any():
                columns[name][here] = 0.0
                continue
            if (steady := known & ~changed).any():
                known = steady
            level, level_error = quiet_level(values[known], errors[known])
            columns[name][here] = values[here] - level
            columns[f"{name}_err"][here] = np.hypot(errors[here], level_error)
    track = track.assign(
        {name: EXCESS[name].variable(v, ("epoch",)) for name, v in columns.items()}
    )
    return with_rm_excess(track, groups) if "rm" in track else track


def dm_for_excess(track: xr.Dataset) -> str:
    """The barycentric DM if all epochs have one, because the Earth's motion is no excess."""
    ok = track["status"].values == "ok"
    corrected = "dm_barycentric" in track and track["dm_barycentric"].notnull().values[ok].all()
    return "dm_barycentric" if corrected else "dm"


def quiet_level(values: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """The level about which the values crowd most, and its error.

    An excess is positive and spread out, so it is found even if most epochs have one. The
    scatter of the quiet values is judged on those below the level, which no excess reaches.
    """
    crowd = np.sort(values)
    while len(crowd) > 2:
        half = len(crowd) // 2 + 1
        spans = crowd[half - 1 :] - crowd[: len(crowd) - half + 1]
        # Of spans that the errors cannot tell apart, the lowest is the quiet one.
        first = int(np.flatnonzero(spans <= 1.2 * spans.min() + np.median(errors) / 2)[0])
        crowd = crowd[first : first + half]
    level = float(crowd[0])
    for _ in range(4):
        below = values < level
        extra = (values - level)[below] ** 2 / 0.455 - errors[below] ** 2
        # The zeros keep one or two outliers from passing for the scatter of all.
        beyond = np.median(np.append(extra, np.zeros(3)))
        variance = errors**2 + max(beyond, 0)
        quiet = (values - level) ** 2 <= POLICY.quiet_errors**2 * variance
        quiet[np.argmin(np.abs(values - level))] = True
        level = float(np.average(values[quiet], weights=1 / variance[quiet]))
    return level, float(np.sum(1 / variance[quiet]) ** -0.5)
