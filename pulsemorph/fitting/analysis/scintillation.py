"""The scintillation bandwidth, from the autocorrelation of a fit's channel amplitudes."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.policy import POLICY
from pulsemorph.model.labelled import spectrum_of

_SMOOTH_TERMS = 3


def scintillation_bandwidth(fit: xr.Dataset) -> tuple[float, float]:
    """The Lorentzian's half width and its error, in MHz; NaN unless scintles are resolved."""
    if not spectrum_of(fit).free_amplitudes or "channel_amplitude_err" not in fit:
        return np.nan, np.nan
    fit = fit[["channel_amplitude", "channel_amplitude_err"]].sortby("freq")
    amplitude = fit["channel_amplitude"].sum("component", skipna=False).values
    error = np.sqrt((fit["channel_amplitude_err"] ** 2).sum("component").values)
    live = np.isfinite(amplitude) & (error > 0)
    if live.sum() < 16:
        return np.nan, np.nan
    freq, amplitude, error = fit["freq"].values[live], amplitude[live], error[live]
    smooth = _smooth_spectrum(freq, amplitude)
    weight = 1 / (1 + (error / smooth) ** 2)
    step = np.median(np.diff(freq))
    index = np.rint((freq - freq[0]) / step).astype(int)
    weights, values = (
        np.bincount(index, weight),
        np.bincount(index, weight * (amplitude / smooth - 1)),
    )
    # Lag 0 holds the noise, and is left out.
    from scipy.signal import correlate  # slow to import

    pairs, products = (correlate(a, a)[len(a) : len(a) * 5 // 4] for a in (weights, values))
    lags = np.flatnonzero(pairs > 0.05 * pairs.max())
    acf = products[lags] / pairs[lags]
    noise = np.sum(values**2) / np.sum(weights**2) / np.sqrt(pairs[lags] / weight.mean() ** 2)
    if acf[0] < POLICY.scintle_errors * noise[0]:
        return np.nan, np.nan
    width, height = _lorentzian(lags + 1.0, acf)
    # Each term of the smooth spectrum took the Lorentzian's mean over the band out of the ACF.
    width *= 1 + _SMOOTH_TERMS * np.pi * width / len(weights)
    # A band holds only so many scintles, and that limits the width more than noise usually does.
    scintles = weight.sum() ** 2 / np.sum(weight**2) / width
    return width * step, width * step * np.hypot(3 / np.sqrt(scintles), 2 * noise[0] / height)


def _smooth_spectrum(freq: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """A running power law through the amplitudes, by Fisher scoring for multiplicative scatter."""
    x = np.log(freq / freq.mean())
    design = np.vander(x / np.ptp(x), _SMOOTH_TERMS)
    log = np.full(len(x), np.log(np.abs(amplitude).mean()))
    for _ in range(30):
        # The floor stops the noise in a band-limited pulse's empty channels from counting.
        weight = np.exp(log) / (np.exp(log) + 0.05 * np.exp(log.max()))
        misfit = (amplitude / np.exp(log) - 1) * weight
        change = design @ np.linalg.lstsq(design * weight[:, None], misfit)[0]
        log = np.maximum(log + change / max(np.abs(change * weight).max(), 1), log.max() - 30)
    return np.exp(log)


def _lorentzian(lags: np.ndarray, acf: np.ndarray) -> tuple[float, float]:
    """Half width and height, fitted out to the lag at which the ACF has fallen to 0.4."""
    below = np.flatnonzero(acf < 0.4 * acf[0])
    near = slice(max(below[0] + 1 if len(below) else len(acf), 3))
    widths = np.geomspace(0.3, lags[near][-1], 400)
    shapes = 1 / (1 + (lags[near] / widths[:, None]) ** 2)
    overlap, norm = shapes @ acf[near], (shapes**2).sum(axis=1)
    best = np.argmax(overlap / np.sqrt(norm))
    return float(widths[best]), float(overlap[best] / norm[best])
