"""Finding dead channels and interference, by comparing each channel with the others."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pulsemorph.spectra.onpulse import remove_pulse

REASONS = ("dead", "variance", "skewness", "ripple")
THRESHOLD = 5.0

_MIN_CHANNELS = 4
_MIN_SAMPLES = 16
_MAD_TO_SIGMA = 1.4826
_MIN_VARIANCE_RATIO = 2.0
_QUIET_RATIO = 100.0
_PULSE_LEAK = 0.25


def find_bad_channels(
    values: np.ndarray, freq: np.ndarray, threshold: float = THRESHOLD
) -> dict[str, np.ndarray]:
    """For each of `REASONS`, which rows of `values` (channel, sample) are bad for that reason.

    `values` may hold NaN, and `freq` may be in any order. A channel gets one reason at most.
    `threshold` is in standard deviations.
    """
    rows, valid, log_variance = _normalised(values)
    found = {reason: np.zeros(len(values), bool) for reason in REASONS}
    found["dead"] = ~np.isfinite(log_variance)
    order = np.argsort(freq)
    live = order[~found["dead"][order] & (valid.sum(axis=1)[order] >= _MIN_SAMPLES)]
    if live.size < _MIN_CHANNELS:
        return found
    taken = np.zeros(live.size, bool)
    for reason, bad in _judge(rows[live], valid[live], log_variance[live], threshold).items():
        found[reason][live] = bad & ~taken
        taken |= bad
    return found


def _normalised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows of zero mean and unit variance with 0 where masked, the mask, and ln(variance)."""
    values = values.astype(np.result_type(values, np.float32), copy=False)
    valid = np.isfinite(values)
    count = np.maximum(valid.sum(axis=1, keepdims=True), 1).astype(np.float32)
    first = np.take_along_axis(values, valid.argmax(axis=1)[:, None], axis=1)
    with np.errstate(all="ignore"):
        rows = values - first
        rows[~valid] = 0
        span = np.abs(rows).max(axis=1, keepdims=True)
        rows = (rows / span).astype(np.float32, copy=False)
        rows -= rows.sum(axis=1, keepdims=True) / count
        rows *= valid
        sigma = np.sqrt(np.vecdot(rows, rows)[:, None] / count)
        return rows / sigma, valid, 2 * np.log(sigma * span.astype(float))[:, 0]


def _judge(
    rows: np.ndarray, valid: np.ndarray, log_variance: np.ndarray, threshold: float
) -> dict[str, np.ndarray]:
    stats = _statistics(rows, valid)
    white, skewness, ripple = stats
    ripple_limit = threshold**2 / 2 + np.log(rows.shape[1] / 2)
    noisy = _noisy(log_variance + white, rows.shape[1], 0.8 * threshold)
    suspects = np.flatnonzero(
        noisy | (abs(skewness) > 0.8 * threshold) | (ripple > 0.8 * ripple_limit)
    )
    if suspects.size:
        residual, off_pulse = remove_pulse(rows, suspects)
        off_pulse &= valid[suspects]
        pulse = rows[suspects] * ~off_pulse
        stats[:, suspects] = _statistics(residual * off_pulse, off_pulse, np.vecdot(pulse, pulse))
    return {
        "variance": noisy & _noisy(log_variance + white, rows.shape[1], threshold),
        "skewness": abs(skewness - np.median(skewness)) > threshold * max(_spread(skewness), 1),
        "ripple": ripple > max(ripple_limit, np.median(ripple) + threshold * _spread(ripple)),
    }


def _statistics(rows: np.ndarray, valid: np.ndarray, pulse: np.ndarray | float = 0.0) -> np.ndarray:
    count = np.maximum(valid.sum(axis=1), 1)
    squares = rows * rows
    energy = np.maximum(squares.sum(axis=1), 1e-9)
    steps = np.diff(rows)
    white = np.maximum(np.vecdot(steps, steps) / (2 * count), 1e-12)
    skewness = np.vecdot(squares, rows) / np.sqrt(6 * count) / (energy / count) ** 1.5
    peak = np.abs(np.fft.rfft(rows)).max(axis=1) ** 2
    ripple = np.maximum(peak - _PULSE_LEAK * pulse * count / 2, 0) / energy
    return np.array([np.log(white), skewness, ripple])


def _noisy(log_variance: np.ndarray, nsample: int, threshold: float) -> np.ndarray:
    reach = min(32, len(log_variance) // 2)
    windows = sliding_window_view(np.pad(log_variance, reach, "reflect"), 2 * reach + 1)
    excess = log_variance - np.partition(windows, reach)[:, reach]
    limit = threshold * max(_spread(excess), np.sqrt(3 / nsample))
    return excess > max(limit, np.log(_MIN_VARIANCE_RATIO))


def _spread(values: np.ndarray) -> float:
    return _MAD_TO_SIGMA * float(np.median(abs(values - np.median(values))))
