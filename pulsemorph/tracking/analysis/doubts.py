"""The epochs of a track that a person should look at, and why."""

import numpy as np
import xarray as xr


def doubtful_epochs(track: xr.Dataset) -> list[tuple[int, str]]:
    """Positions and reasons, the worst first.

    Failures come first, then fits that did not converge, changed shapes, residuals that are not
    noise, other warnings, and what was left out unasked. An undetected pulse is no fault.
    """
    status, warnings = track["status"].values.astype(str), track["warnings"].values.astype(str)
    ok, count = status == "ok", len(status)
    kinds = [
        np.char.startswith(status, "failed"),
        status == "not converged",
        ok & np.broadcast_to(track.get("shape_changed", False), count),
        ok & ~track["residuals_are_noise"].values.astype(bool),
        ok & (warnings != ""),
        np.char.startswith(status, "left out") & ~np.char.endswith(status, "by request"),
    ]
    departure = np.nan_to_num(np.broadcast_to(track.get("shape_residual", 0.0), count))
    order = np.lexsort((-departure, np.argmax(kinds, axis=0)))
    return [
        (int(i), " ".join([status[i]] * (not ok[i]) + warnings[i].splitlines()))
        for i in order[np.any(kinds, axis=0)[order]]
    ]
