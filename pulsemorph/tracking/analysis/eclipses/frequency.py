"""How the eclipse changes with frequency: its sub-bands, their power laws, and the cut-off."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.eclipses.curve import LightCurve
from pulsemorph.tracking.analysis.eclipses.levels import Levelled
from pulsemorph.tracking.analysis.eclipses.model import Fit
from pulsemorph.tracking.analysis.eclipses.parameters import OF_AN_ECLIPSE
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS

MEASURED = 3  # for each band: ingress, egress and depth
_OPACITY_INDICES = -np.geomspace(0.1, 12, 40)
_CUTOFFS, _BEYOND_THE_BAND = 400, 3.0
_LEAST_DEPTH_ERROR = 0.01  # no opacity is a power law to better than this
_BY_LEVEL_AND_WIDTH = 1.5  # the most by which these, which bands share too, widen an edge's error
_TAIL = 0.05  # of the probability, beyond a limit


def fit_band(whole: Fit, curve: LightCurve, epochs: int) -> Fit | None:
    """The `whole` band's eclipse in a sub-band, which shares its orbits' shifts and its nulls."""
    if len(curve) < THRESHOLDS.least_epochs:
        return None
    shifts = np.zeros((2, epochs))
    shifts[:, whole.curve.epoch] = whole.curve.shifts
    model = replace(whole.model, curve=replace(curve, shifts=shifts[:, curve.epoch]))
    return model.fit_like(whole, [*OF_AN_ECLIPSE, "slow", "fast", "timescale"])


def joint_covariance(fits: list[Fit], epochs: int) -> np.ndarray:
    """Over what is `MEASURED` in each band in turn.

    Each band's own part is its fit's. Bands are correlated as far as they rest on the same epochs,
    and their fluxes vary together.
    """
    responses = np.zeros((len(fits), MEASURED, epochs))
    residuals, clear = np.zeros((2, len(fits), epochs))
    for band, fit in enumerate(fits):
        data, at = Levelled.of(fit.curve, fit.shares, fit.off), fit.curve.epoch
        responses[band][:, at] = _responses(fit, data)
        residuals[band, at] = data.residual / max(data.scatter, float(np.median(data.error)) / 3)
        clear[band, at] = np.sqrt(data.clear)
    shared = (clear * residuals) @ (clear * residuals).T / np.maximum(clear @ clear.T, 1)
    shared = np.clip(shared, 0, 0.95) * (1 - np.eye(len(fits)))
    rows = responses.reshape(-1, epochs)
    own = block_diag(*(fit.covariance[:MEASURED, :MEASURED] for fit in fits))
    errors = np.sqrt(own.diagonal())
    between = (rows @ rows.T) * np.kron(shared, np.eye(MEASURED))
    return np.asarray(own + between * np.outer(errors, errors))


def _responses(fit: Fit, data: Levelled) -> np.ndarray:
    """What each epoch's scatter adds to each quantity, in units of that quantity's error."""
    slope = fit.depth * fit.cover * (1 - fit.cover)
    early = wrapped(fit.curve.phase - fit.middle, 0) < 0
    slopes = np.array([slope * early / fit.widths[0], slope * ~early / fit.widths[1], fit.cover])
    scatter = data.scatter * fit.shares
    variance = data.error**2 + scatter**2
    linear = 1 / np.sqrt(np.sum(slopes**2 / variance, axis=1) + 1e-300)
    # Where an edge's error is mostly the gap between two epochs, little of it is from the scatter.
    errors = np.maximum(linear, [*fit.errors[:2] / _BY_LEVEL_AND_WIDTH, 0])
    return np.asarray(slopes * scatter / variance * (linear**2 / errors)[:, None])


def power_law(freq: np.ndarray, values: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    """The index and its error. The correlations, being rough, enter only the error."""
    if len(freq) < 2 or not np.all(values > 0) or not np.ptp(freq):
        return np.nan, np.nan
    covariance = covariance / np.outer(values, values)
    weight = 1 / covariance.diagonal()
    x = np.log(freq) - np.average(np.log(freq), weights=weight)
    response = weight * x / (weight @ x**2)
    return float(response @ np.log(values)), float(np.sqrt(response @ covariance @ response))


def cutoff(
    freq: np.ndarray, spectra: np.ndarray, depths: np.ndarray, covariance: np.ndarray
) -> dict[str, float]:
    """Where an optical depth that is a power of frequency is 1.

    Each row of `spectra` is the share of a band's flux that lies at each of `freq`.
    """
    low, high = freq.min(), freq.max()
    trials = np.geomspace(low / _BEYOND_THE_BAND, high * _BEYOND_THE_BAND, _CUTOFFS)
    opacity = (freq / trials[:, None, None]) ** _OPACITY_INDICES[:, None]
    misses = -np.expm1(-opacity) @ spectra.T - depths
    # Depths of 1 have no Gaussian errors, and others may be so correlated as to seem exact.
    covariance = 0.9 * covariance + np.diag(0.1 * covariance.diagonal() + _LEAST_DEPTH_ERROR**2)
    chi2 = np.sum(misses @ np.linalg.inv(covariance) * misses, axis=-1)
    chances = softmax(-chi2 / (2 * max(chi2.min() / max(len(depths) - 2, 1), 1))).sum(axis=1)
    inside = (trials >= low) & (trials <= high)
    if chances[inside].sum() > THRESHOLDS.cutoff_probability:
        mean = chances @ trials
        error = np.sqrt(chances @ (trials - mean) ** 2)
        return {"cutoff_freq": float(mean), "cutoff_freq_err": float(error)}
    least, most = np.interp([_TAIL, 1 - _TAIL], np.cumsum(chances), trials)
    return {
        "cutoff_freq_lower": min(least, high) if least > low else np.nan,
        "cutoff_freq_upper": max(most, low) if most < high else np.nan,
    }
