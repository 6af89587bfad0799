"""Phases, which wrap after one turn."""

import numpy as np
import xarray as xr


def conjunction_of(result: xr.Dataset) -> float:
    """The mean orbital phase of superior conjunction, or NaN."""
    phases = np.ravel(result.get("conjunction_phase", np.nan))
    phases = phases[np.isfinite(phases)]
    if not phases.size:
        return np.nan
    return float(np.angle(np.exp(2j * np.pi * phases).sum()) / (2 * np.pi) % 1)


def wrapped(phase: np.ndarray | float, centre: float | np.floating) -> np.ndarray:
    """The same phases, within half a turn of `centre`."""
    return np.asarray((phase - centre + 0.5) % 1 - 0.5 + centre)
