"""Which epochs share a flux scale: those of one telescope, receiver and backend, or of one file."""

import numpy as np
import xarray as xr

from pulsemorph.spectra.turns import conjunction_of, wrapped
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS
from pulsemorph.tracking.analysis.light_curve import fluxes
from pulsemorph.tracking.results.bands import receivers

_LEAST_IN_A_BACKEND = 3
_NEIGHBOURS = np.arange(-5, 5)


def flux_scales(track: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """A number for each epoch's backend, and one for its file if that has a scale of its own."""
    phase = track["orbital_phase"].values - conjunction_of(track)
    far = ~(np.abs(wrapped(phase, 0)) < THRESHOLDS.near_conjunction)
    quiet = far & (track["status"].values == "ok")
    if "scattering_excess" in track:  # a broader pulse has a noisier flux
        excess = track["scattering_excess"] > THRESHOLDS.errors * track["scattering_excess_err"]
        quiet &= ~excess.values
    setups, noise = _numbered(track["telescope"].values, receivers(track)), _log_noise(track)
    backends = np.zeros(len(setups), int)
    for setup in np.unique(setups):
        here = setups == setup
        backends[here] = _backends(noise[here], (quiet & np.isfinite(noise))[here])
    backends = _numbered(setups, backends)
    files = _numbered(backends, np.where(track["subint"] >= 0, track["file"].values, ""))
    enough = np.bincount(files, far)[files] >= THRESHOLDS.least_for_a_scale
    return backends, np.where(enough, files, -1)


def _numbered(*labels: np.ndarray) -> np.ndarray:
    rows = np.transpose([np.unique(each.astype(str), return_inverse=True)[1] for each in labels])
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def _log_noise(track: xr.Dataset) -> np.ndarray:
    """For a second's data. Sub-bands are better, since their errors hold no error of τ."""
    noise = fluxes(track)[1]
    if "subband_flux_err" in track:
        noise = np.ma.median(np.ma.masked_invalid(track["subband_flux_err"].values), axis=1)
        noise = noise.filled(np.nan)
    if "duration" in track and bool((track["duration"] > 0).all()):
        noise = noise * np.sqrt(track["duration"].values)
    return np.log(np.where(noise > 0, noise, np.nan))


def _backends(noise: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """Files seldom name their units, but the noise is in them, and does not scintillate.

    The quiet epochs show the noise's levels. Each epoch takes the nearest of those that were in
    use about its date.
    """
    levels = np.array(_levels(np.sort(noise[quiet])))
    if len(levels) < 2:
        return np.zeros(len(noise), int)
    known = np.abs(noise[quiet, None] - levels).argmin(axis=1)
    around = np.clip(np.cumsum(quiet)[:, None] + _NEIGHBOURS, 0, len(known) - 1)
    nearest = np.nan_to_num(np.abs(noise[:, None] - levels[known[around]])).argmin(axis=1)
    return np.asarray(known[around[np.arange(len(noise)), nearest]])


def _levels(values: np.ndarray) -> list[float]:
    """The middles of the separate crowds among sorted `values`, by repeated halving."""
    cuts = np.arange(_LEAST_IN_A_BACKEND, len(values) - _LEAST_IN_A_BACKEND + 1)
    if not len(cuts):
        return [float(np.median(values))] if len(values) else []
    below = np.cumsum(values)[cuts - 1]
    steps = (values.sum() - below) / (len(values) - cuts) - below / cuts
    between = steps**2 * cuts * (len(values) - cuts) / len(values) ** 2
    best, least = int(np.argmax(between)), np.log(THRESHOLDS.backend_step)
    spread, cut = np.sqrt(max(values.var() - between[best], 0)), cuts[best]
    apart = steps[best] > max(least, THRESHOLDS.backend_separation * spread)
    if apart or values[cut] - values[cut - 1] > least:
        return _levels(values[:cut]) + _levels(values[cut:])
    return [float(np.median(values))]
