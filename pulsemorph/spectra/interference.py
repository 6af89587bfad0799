"""Finding dead channels and interference, by comparing each channel with the others.

A bright pulse fails every test for interference. So a channel that looks suspect is measured
again without the pulse that its neighbours share, and is condemned only by what is left, and only
if that is too strong to be a remnant of the pulse.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pulsemorph.spectra.onpulse import FEW_CHANNELS, remove_pulse

REASONS = ("dead", "variance", "skewness", "ripple")
THRESHOLD = 5.0

_MIN_CHANNELS = 4
_MIN_SAMPLES = 16
_REACH = 32
_MAD_TO_SIGMA = 1.4826
_SUSPECT = 0.8
_LOUD_RATIO = 2.0
_QUIET_RATIO = 100.0
_SILENT_RATIO = 1e4
_REMNANT = 0.1
"""The share of its energy that a pulse may leave behind, by self-noise or a change of shape."""
_SLOW_REMNANT = 0.3
"""The same for the slowest harmonics, in which broad wings look just like a ripple."""
_SLOW_HARMONICS = 3

# An energy is a sum of squares, of a row that was scaled to unit variance.
_STATISTICS = np.dtype(
    [
        ("energy", float),
        ("pulse", float),  # the energy that was set aside as the pulse
        ("white", float),  # the variance of the noise
        ("skewness", float),  # in standard deviations of that of Gaussian noise
        ("skew_energy", float),  # the least energy that could skew the row so much
        ("ripple", float),  # the power of the strongest harmonic, over the mean
        ("ripple_energy", float),
        ("slow", bool),  # whether that harmonic is among the slowest
        ("line", bool),  # whether it towers over the rest, as none of a pulse's does
    ]
)


def find_bad_channels(
    values: np.ndarray, freq: np.ndarray, threshold: float = THRESHOLD
) -> dict[str, np.ndarray]:
    """For each of `REASONS`, which rows of `values` (channel, sample) are bad for that reason.

    `values` may hold NaN, and `freq` may be in any order. A channel gets one reason at most;
    one that is constant or wholly masked is dead. `threshold` is in standard deviations.
    """
    rows, valid, log_variance = _normalised(values)
    found = {reason: np.zeros(len(values), bool) for reason in REASONS}
    found["dead"] = ~np.isfinite(log_variance)
    order = np.argsort(freq)
    live = order[(~found["dead"] & (valid.sum(axis=1) >= _MIN_SAMPLES))[order]]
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
    stats, count = _measure(rows, valid), valid.sum(axis=1)
    # The highest of n noise powers is near ln n, and each step above that is e times rarer.
    ripple_limit = threshold**2 / 2 + np.log(rows.shape[1] / 2)
    loudness, loud_limit = _loudness(log_variance + np.log(stats["white"]), count, threshold)
    suspects = np.flatnonzero(
        (loudness > _SUSPECT * loud_limit)
        | (abs(stats["skewness"]) > _SUSPECT * threshold)
        | (stats["ripple"] > _SUSPECT * ripple_limit)
    )
    if suspects.size:
        stats[suspects] = _measure_without_pulse(rows, valid, suspects, stats[suspects])
    return {
        "variance": _odd_variance(stats, log_variance, count, threshold),
        "skewness": _skewed(stats, threshold),
        "ripple": _rippled(stats, ripple_limit, threshold),
    }


def _measure(rows: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The `_STATISTICS` of rows that have zero mean, and 0 where they are not valid."""
    stats = np.zeros(len(rows), _STATISTICS)
    count = np.maximum(valid.sum(axis=1), 1)
    squares = rows * rows
    energy, third = np.maximum(squares.sum(axis=1), 1e-9), np.vecdot(squares, rows)
    power = np.abs(np.fft.rfft(rows)) ** 2
    peak, harmonic = power.max(axis=1), power.argmax(axis=1)
    stats["energy"] = energy
    stats["white"] = _white_variance(rows, valid)
    stats["skewness"] = third / np.sqrt(6 * count * (energy / count) ** 3)
    stats["skew_energy"] = abs(third) ** (2 / 3)
    stats["ripple"] = peak / energy
    stats["ripple_energy"] = 2 * peak / count
    stats["slow"] = harmonic <= _SLOW_HARMONICS
    stats["line"] = ~stats["slow"] & (peak > 4 * _strongest_rival(power, harmonic))
    return stats


def _measure_without_pulse(
    rows: np.ndarray, valid: np.ndarray, which: np.ndarray, raw: np.ndarray
) -> np.ndarray:
    residual, off_pulse = remove_pulse(rows, valid, which)
    stats = _measure(residual, off_pulse)
    stats["pulse"] = raw["energy"] - stats["energy"]
    # Adjacent channels that share their noise, or a line, pass it off as each other's pulse.
    stats["white"] = np.minimum(raw["white"], _white_variance(rows[which], off_pulse))
    for name in ("ripple", "ripple_energy", "slow"):
        stats[name] = np.where(raw["line"], raw[name], stats[name])
    return stats


def _odd_variance(
    stats: np.ndarray, log_variance: np.ndarray, count: np.ndarray, threshold: float
) -> np.ndarray:
    log_noise = log_variance + np.log(stats["white"])
    loudness, limit = _loudness(log_noise, count, threshold)
    excess_energy = stats["white"] * -np.expm1(-loudness.clip(0)) * count
    loud = (loudness > limit) & (excess_energy > _REMNANT * stats["pulse"])
    # A fit gives the quietest channels the most weight, whatever they hold.
    quiet = log_variance < log_noise - loudness - np.log(_QUIET_RATIO)
    silent = log_variance < np.median(log_noise) - np.log(_SILENT_RATIO)
    return np.asarray(loud | quiet | silent)


def _skewed(stats: np.ndarray, threshold: float) -> np.ndarray:
    skewness = stats["skewness"]
    unusual = abs(skewness - np.median(skewness)) > threshold * max(_spread(skewness), 1)
    strong = stats["skew_energy"] > _REMNANT * stats["pulse"]
    return np.asarray(unusual & strong & (abs(skewness) > _SUSPECT * threshold))


def _rippled(stats: np.ndarray, limit: float, threshold: float) -> np.ndarray:
    level = np.log1p(stats["ripple"])
    unusual = level > np.median(level) + threshold * min(_spread(level), 0.5)
    strong = stats["ripple_energy"] > stats["pulse"] * np.where(
        stats["slow"], _SLOW_REMNANT, _REMNANT
    )
    # A slow ripple may be all that shows of a broad pulse, if that is faint or channels are wide.
    over_noise = stats["ripple_energy"] / (2 * stats["white"])
    distinct = ~stats["slow"] | ((over_noise > 2 * limit) & (len(stats) > FEW_CHANNELS))
    return np.asarray(unusual & strong & distinct & (stats["ripple"] > limit))


def _white_variance(rows: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The variance from the steps between samples, to which a smooth pulse adds little."""
    pairs = valid[:, 1:] & valid[:, :-1]
    steps = np.diff(rows) * pairs
    count = pairs.sum(axis=1)
    variance = np.vecdot(steps, steps) / (2 * np.maximum(count, 1))
    return np.where(count >= _MIN_SAMPLES // 2, np.maximum(variance, 1e-12), 1)


def _strongest_rival(power: np.ndarray, harmonic: np.ndarray) -> np.ndarray:
    """The highest power away from `harmonic`. Fast ones do not count: a pulse has slow ones too."""
    slower = power[:, : max(power.shape[1] // 4, _SLOW_HARMONICS + 1)]
    apart = abs(np.arange(slower.shape[1]) - harmonic[:, None]) > 1
    return np.asarray((slower * apart).max(axis=1))


def _loudness(
    log_variance: np.ndarray, count: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each ln(variance) is above the running median, and how far it may be."""
    reach = min(_REACH, len(log_variance) // 2)
    # Without its slope, the band can be mirrored at its ends.
    slope = np.median(log_variance[reach:] - log_variance[:-reach]) / reach
    level = log_variance - slope * np.arange(len(log_variance))
    windows = sliding_window_view(np.pad(level, reach, "reflect"), 2 * reach + 1)
    excess = level - np.partition(windows, reach)[:, reach]
    scatter = np.maximum(_spread(excess), np.sqrt(3 / count))
    return excess, np.maximum(threshold * scatter, np.log(_LOUD_RATIO))


def _spread(values: np.ndarray) -> float:
    return _MAD_TO_SIGMA * float(np.median(abs(values - np.median(values))))
