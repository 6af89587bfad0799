"""The noise of each channel, estimated without a model and without the pulse.

No model enters, so every fit of one spectrum has the same weights and their χ² compare.
The estimate is the variance of the finest Haar wavelet coefficients. They hold most of the
noise and nothing of a baseline or a slow tail, and the few that hold the pulse are left out:
those that stand out in the channel itself, or in the sum of the channels around it.
"""

import numpy as np

from pulsemorph.model.engines.analytic.packing import LANES, NOISE_FLOOR, from_lanes
from pulsemorph.model.engines.base import whitened

NEIGHBOURS = 32
"""Channels are judged in groups of this many. Split an array only at multiples of it."""

_BRIGHT = 12.0


def estimate_noise(values: np.ndarray) -> np.ndarray:
    """The standard deviation of each row of `values` (channel, sample), which may hold NaN.

    Rows must be in frequency order. A constant or fully masked row gets NaN.
    """
    values = np.asarray(values, float)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        variance, count, samples, span = _haar_variance(values)
        if np.isinf(span).any():
            return estimate_noise(np.where(np.abs(values) < 1e300, values, np.nan))
        # Where masks leave hardly any two samples side by side, close the gaps.
        if (sparse := (count < samples / 8) & (samples < values.shape[1])).any():
            order = np.argsort(np.isnan(values) & sparse[:, None], axis=1, kind="stable")
            variance, count, *_ = _haar_variance(np.take_along_axis(values, order, axis=1))
        variance = _without_broad_pulses(variance, values, span) * span**2
        return np.sqrt(pool_with_neighbours(variance, count))


def pool_with_neighbours(variance: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Steadier estimates of the channels' variances, each of which came from `count` samples."""
    groups = (
        np.append(column, np.full(-len(column) % NEIGHBOURS, np.nan)).reshape(-1, NEIGHBOURS)
        for column in (variance, count)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        return _pooled(*groups).ravel()[: len(variance)]


def _haar_variance(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The variance over range², the coefficients that gave it, the unmasked samples, the range."""
    from pulsemorph.model.engines.analytic.kernel.whitening import haar_variance

    length = values.shape[1]
    packed, (_, samples, _, span) = whitened(values, None, True, length)
    moments = np.zeros((len(packed), 3, LANES))
    scratch = (np.empty((rows, length, LANES)) for rows in (NEIGHBOURS // LANES, 1))
    haar_variance(packed, *scratch, moments)
    variance, count, _ = from_lanes(moments, len(values)).T
    return variance, count, samples, span


def _without_broad_pulses(variance: np.ndarray, values: np.ndarray, span: np.ndarray) -> np.ndarray:
    """A very bright pulse with no off-pulse region is in every coefficient, but is smooth.

    Fourth differences are blind to it. They are also blind to correlated noise, so they serve
    only in rows whose range is far beyond that of any noise.
    """
    rows = np.flatnonzero(variance < _BRIGHT**-2)
    if len(rows) and values.shape[1] > 16:
        rough = np.sort(np.abs(np.diff(values[rows], 4)), axis=1)
        median = rough[np.arange(len(rows)), np.isfinite(rough).sum(axis=1) // 2]
        fine = (median / span[rows] / 0.6745) ** 2 / 70
        better = (
            (fine < variance[rows] / 2) & (fine < (4 * _BRIGHT) ** -2) & (fine > NOISE_FLOOR**2)
        )
        variance[rows[better]] = fine[better]
    return variance


def _pooled(variance: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Pull each variance towards its group's, as far as sampling alone explains their scatter.

    Weights that are themselves noisy make a fit's errors too small (by 2 / count).
    """
    logs, members = np.log(variance), np.sum(variance > 0, axis=1, keepdims=True)
    mean = np.nansum(logs, axis=1, keepdims=True) / members
    scatter = np.nansum((logs - mean) ** 2, axis=1, keepdims=True) / (members - 1)
    sampling = np.sum(2 / np.maximum(count, 1), axis=1, keepdims=True, where=variance > 0) / members
    pooled = np.where(members >= 8, np.clip(sampling / scatter, 0, 1), 0)
    # The mean of the logarithms lies below the logarithm of the mean by half their variance.
    return np.exp(
        logs + pooled * (mean + np.minimum(sampling, scatter) / 2 - logs),
        where=members >= 8,
        out=variance.copy(),
    )
