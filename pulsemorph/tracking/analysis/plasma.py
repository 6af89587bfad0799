"""What the excess DM and τ say of an eclipse: whether there is one, and what lies at its edges."""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, logsumexp

from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.eclipses.model import EDGES, SIDES, Fit
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS
from pulsemorph.tracking.results.excess import dm_for_excess
from pulsemorph.tracking.results.tidying import trusted

EXCESSES = ("dm_excess", "scattering_excess")
"""The track's variables that are averaged at each edge."""

_COLUMN_PER_DM = 3.0857e18  # cm⁻² in 1 pc cm⁻³
_MICROGAUSS = 1.232  # the field that gives 1 rad m⁻² for each pc cm⁻³
_FALLS = np.geomspace(0.01, 0.1, 4)  # turns in which the excess falls by e
_USUAL_RISE = 10.0  # in errors


def plasma_odds(track: xr.Dataset, conjunction: float) -> float:
    """The logarithm of the factor by which DM that rises towards conjunction favours an eclipse.

    It is never below 0, since an eclipse need have no excess that can be measured.
    """
    if "dm_excess" not in track:
        return 0.0
    excess, error = track["dm_excess"].values, track["dm_err"].values
    away = np.abs(wrapped(track["orbital_phase"].values - conjunction, 0))
    used = trusted(track) & (error > 0) & np.isfinite(excess + error + away)
    if used.sum() < 2 * THRESHOLDS.least_epochs:
        return 0.0
    excess, weights, away = excess[used], error[used] ** -2.0, away[used]
    weights /= weights.sum()
    rises = np.exp(-(away - away.min()) / _FALLS[:, None])
    rises -= (rises @ weights)[:, None]
    excess = excess - excess @ weights
    explained = rises @ (weights * excess) / np.sqrt(rises**2 @ weights + 1e-300)
    # The scatter about the rise is its error, so DM that varies for other reasons counts less.
    left = np.maximum(weights @ excess**2 - explained**2, weights @ error[used] ** 2)
    z = explained * np.sqrt((used.sum() - 2) / left)
    rising = logsumexp(z**2 / 2 + log_ndtr(z), b=2 / (_USUAL_RISE * len(z)))
    return float(np.clip(rising, 0, np.log(THRESHOLDS.plasma_odds)))


def has_excess(track: xr.Dataset) -> np.ndarray:
    """For each epoch, whether its DM or τ is above the quiet level."""
    above = np.zeros(track.sizes["epoch"], bool)
    for name in EXCESSES:
        if name in track:
            above |= track[name].values > THRESHOLDS.errors * track[f"{name}_err"].values
    return np.asarray(above & trusted(track))


def beside_edges(track: xr.Dataset, fit: Fit) -> dict[str, float]:
    """Plain means of the epochs nearest each edge. Weights would favour those furthest out."""
    values: dict[str, float] = {}
    if "dm_excess" not in track:
        return values
    phase = wrapped(track["orbital_phase"].values, fit.middle)
    for side in np.flatnonzero(fit.observed):
        edge, away = EDGES[side], np.abs(phase - fit.edges[side])
        candidates = np.flatnonzero(trusted(track) & (SIDES[side] * (phase - fit.middle) > 0))
        candidates = candidates[np.argsort(away[candidates])]
        near = candidates[away[candidates] < fit.duration / 2][: THRESHOLDS.near_an_edge]
        if not len(near):
            continue
        for name in filter(track.__contains__, EXCESSES):
            # The excess rises steeply here, so their differences are no error of their mean.
            error = np.linalg.norm(track[f"{name}_err"].values[near]) / len(near)
            values[f"{edge}_{name}"] = float(track[name].values[near].mean())
            values[f"{edge}_{name}_err"] = float(error)
        for end in "", "_err":
            column = _COLUMN_PER_DM * values[f"{edge}_dm_excess{end}"]
            values[f"{edge}_column_density{end}"] = column
        values[f"{edge}_excess_phase"] = phase[near].mean() % 1
        if "rm_excess" in track:
            values[f"{edge}_field"], values[f"{edge}_field_err"] = _field(track, candidates)
    return values


def _field(track: xr.Dataset, nearest_first: np.ndarray) -> tuple[float, float]:
    """From the nearest epochs that still have an RM. Without a clear excess of DM it is NaN."""
    polarised = nearest_first[np.isfinite(track["rm_excess"].values[nearest_first])]
    near = track.isel(epoch=polarised[: THRESHOLDS.near_an_edge])
    rm, dm = (near[f"{name}_excess"].values.sum() for name in ("rm", "dm"))
    rm_err, dm_err = (np.linalg.norm(near[f"{name}_excess_err"].values) for name in ("rm", "dm"))
    if not dm > THRESHOLDS.errors * dm_err:
        return np.nan, np.nan
    return _MICROGAUSS * rm / dm, _MICROGAUSS * np.hypot(rm_err, dm_err * rm / dm) / dm


def quiet_dm(track: xr.Dataset) -> float:
    """The median, since bands with separate shapes have levels that differ a little."""
    if "dm_excess" not in track or not track["dm_excess"].count():
        return np.nan
    return float((track[dm_for_excess(track)] - track["dm_excess"]).median())
