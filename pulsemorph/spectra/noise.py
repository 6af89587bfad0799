"""The noise of each channel, estimated without a model and without the pulse.

No model enters, so every fit of one spectrum has the same weights and their χ² compare.
The estimate is the variance of the finest Haar wavelet coefficients. They hold most of the
noise and nothing of a baseline or a slow tail, and the few that hold the pulse are left out:
those that stand out in the channel itself, or in the sum of the channels around it.
"""

import numpy as np

NEIGHBOURS = 32
"""Channels are judged in groups of this many. Split an array only at multiples of it."""

_LEVELS = 3
_OWN_LIMIT = 4.0
_SHARED_LIMIT = 3.0
_ROUNDS = 12
_BRIGHT = 12.0
_FLOOR = 1e-6
_SAMPLES_AT_ONCE = 2**17


def estimate_noise(values: np.ndarray) -> np.ndarray:
    """The standard deviation of each row of `values` (channel, sample), which may hold NaN.

    Rows must be in frequency order. A constant or fully masked row gets NaN.
    """
    step = NEIGHBOURS * max(1, _SAMPLES_AT_ONCE // (NEIGHBOURS * values.shape[1]))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        parts = [_estimate(values[i : i + step]) for i in range(0, len(values), step)]
    return np.concatenate(parts)


def _estimate(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        values = values.astype(float)
    nchan = len(values)
    low = np.fmin.reduce(values, axis=1)
    span = np.fmax.reduce(values, axis=1) - low
    if np.isinf(span).any():
        return _estimate(np.where(np.abs(values) < np.finfo(values.dtype).max / 2, values, np.nan))
    span = np.where(span > 0, span, np.nan)
    scaled = np.empty((nchan + -nchan % NEIGHBOURS, values.shape[1]), np.float32)
    scaled[nchan:] = np.nan
    np.multiply(values - low[:, None], 1 / span[:, None], out=scaled[:nchan], casting="unsafe")
    details = _haar_details(scaled)
    # Where masks leave hardly any two samples side by side, close the gaps.
    if np.isnan(details[:nchan]).any():
        pairs, samples = (np.isfinite(a).sum(axis=1) for a in (details, scaled))
        for row in np.flatnonzero(pairs < samples / 4):
            packed = scaled[row, np.argsort(np.isnan(scaled[row]), kind="stable")]
            details[row] = _haar_details(packed[None])[0]
    variance, count = _clipped_variance(details.reshape(-1, NEIGHBOURS, details.shape[1]))
    variance = _without_broad_pulses(variance.ravel(), scaled).reshape(count.shape)
    scale = np.append(span.astype(float), np.zeros(-nchan % NEIGHBOURS)).reshape(count.shape)
    return np.sqrt(_pooled(variance * scale**2, count).ravel()[:nchan])


def _without_broad_pulses(variance: np.ndarray, scaled: np.ndarray) -> np.ndarray:
    """A very bright pulse with no off-pulse region is in every coefficient, but is smooth.

    Fourth differences are blind to it. They are also blind to correlated noise, so they serve
    only in rows whose range is far beyond that of any noise.
    """
    rows = np.flatnonzero(variance < _BRIGHT**-2)
    if len(rows) and scaled.shape[1] > 16:
        rough = np.sort(np.abs(np.diff(scaled[rows], 4)), axis=1)
        median = rough[np.arange(len(rows)), np.isfinite(rough).sum(axis=1) // 2]
        fine = (median / 0.6745) ** 2 / 70
        better = (fine < variance[rows] / 2) & (fine < (4 * _BRIGHT) ** -2) & (fine > _FLOOR**2)
        variance[rows[better]] = fine[better]
    return variance


def _haar_details(smooth: np.ndarray) -> np.ndarray:
    details = []
    for level in range(1, _LEVELS + 1):
        end = smooth.shape[1] // 2 * 2
        even, odd = smooth[:, 0:end:2], smooth[:, 1:end:2]
        details.append((even - odd) * np.float32(2 ** (-level / 2)))
        smooth = even + odd
    return np.concatenate(details, axis=1)


def _clipped_variance(details: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance and the number of coefficients kept, over (group, channel)."""
    valid = np.isfinite(details)
    details[~valid] = 0
    power = details * details
    count = np.count_nonzero(valid, axis=2)
    # In coarsely quantised data most coefficients are 0, and the few others are the noise.
    ties = np.count_nonzero(power, axis=2) < count / 2
    coarse = ties & ~np.any((power > 0) & (power < 1e-3), axis=2) if ties.any() else ties
    own_limit = np.where(coarse, np.inf, _OWN_LIMIT**2)
    variance = np.maximum((np.abs(details).sum(axis=2) / count) ** 2 * (np.pi / 2), _FLOOR**2)
    for _ in range(_ROUNDS):
        live = variance > 0
        weight = np.where(live, variance**-0.5, 0).astype(np.float32)
        shared = np.einsum("gc,gcn->gn", weight, details)
        members = live.sum(axis=1, keepdims=True)
        # Among few channels the sum is mostly the channel itself, and a tight cut would bias it.
        limit = np.where(members >= 8, _SHARED_LIMIT, _OWN_LIMIT) * np.sqrt(members)
        quiet = np.abs(shared) < limit
        # Noise that all channels share would otherwise leave nothing to measure.
        quiet |= quiet.mean(axis=1, keepdims=True) < 0.1
        keep = power < (own_limit * variance).astype(np.float32)[..., None]
        keep &= valid
        keep &= quiet[:, None, :]
        kept = keep.astype(np.float32)
        count = kept.sum(axis=2)
        previous = variance
        measured = np.einsum("gcn,gcn->gc", power, kept) / count
        variance = np.where(count > 0, np.maximum(measured, _FLOOR**2), previous)
        if not np.any(variance < 0.6 * previous):
            break
    return variance, count


def _pooled(variance: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Pull each variance towards its group's, as far as sampling alone explains their scatter.

    Weights that are themselves noisy make a fit's errors too small (by 2 / count).
    """
    live = variance > 0
    members = live.sum(axis=1, keepdims=True)
    mean = np.nansum(variance, axis=1, keepdims=True) / members
    scatter = np.nansum((variance / mean - 1) ** 2, axis=1, keepdims=True) / (members - 1)
    sampling = np.where(live, 2 / np.maximum(count, 1), 0).sum(axis=1, keepdims=True) / members
    own_share = np.where(members >= 8, np.clip(1 - sampling / scatter, 0, 1), 1)
    return mean + own_share * (variance - mean)
