"""Finding dead channels and interference, by comparing each channel with the others.

A bright pulse fails every test for interference. So a channel that looks suspect is measured
again without the pulse that its neighbours share, and is condemned only by what is left, and only
if that is too strong to be a remnant of the pulse.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from pulsemorph.spectra.masking.flat import nearly_flat
from pulsemorph.spectra.masking.onpulse import FEW_CHANNELS, remove_pulse
from pulsemorph.spectra.medians import median
from pulsemorph.spectra.scratch import Scratch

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
_SAFE_LOG_VARIANCE = 60.0
_ROWS = Scratch()

# An energy is a sum of squares, of a row that was scaled to unit variance.
_STATISTICS = np.dtype(
    [
        ("energy", float),
        ("pulse", float),  # the energy that was set aside as the pulse
        ("white", float),  # the variance of the noise
        ("skewness", float),  # in standard deviations of that of Gaussian noise
        ("cubes", float),  # their sum
        ("ripple", float),  # the power of the strongest harmonic, over the mean
        ("ripple_energy", float),
        ("slow", bool),  # whether that harmonic is among the slowest
    ],
    align=True,
)


class _Sums(NamedTuple):
    """Over the valid samples of each row, which is 0 at the others."""

    squares: np.ndarray
    cubes: np.ndarray
    samples: np.ndarray
    squared_steps: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, valid: np.ndarray) -> "_Sums":
        from pulsemorph.spectra.kernels.statistics import sum_powers

        sums = np.empty((len(cls._fields), len(rows)))
        sum_powers(rows, valid.view(np.uint8), sums)
        return cls(*sums)

    def white_variance(self) -> np.ndarray:
        """The variance from the steps between samples, to which a smooth pulse adds little."""
        variance = self.squared_steps / (2 * np.maximum(self.steps, 1))
        return np.where(self.steps >= _MIN_SAMPLES // 2, np.maximum(variance, 1e-12), 1)


@dataclass(frozen=True, eq=False)
class _Harmonics:
    """The `rfft` of some rows is `stored[which]` times `scales`. This spares copying it."""

    stored: np.ndarray
    which: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> "_Harmonics":
        return cls(scipy.fft.rfft(rows), np.arange(len(rows)), np.ones(len(rows), np.float32))

    def power(self, rows: np.ndarray) -> np.ndarray:
        power = np.square(np.abs(self.stored[self.which[rows]]) * self.scales[rows, None])
        power[:, 0] = 0
        return np.asarray(power)

    def peaks(self) -> np.ndarray:
        """Each row's highest power among the slowest harmonics, and among the others."""
        from pulsemorph.spectra.kernels.statistics import peak_powers

        bits = np.empty((2, len(self.which)), np.int32)
        peak_powers(self.stored.view(np.float32), self.which, self.scales, _SLOW_HARMONICS, bits)
        return bits.view(np.float32)


def find_bad_channels(
    values: np.ndarray,
    freq: np.ndarray,
    threshold: float = THRESHOLD,
    harmonics: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """For each of `REASONS`, which rows of `values` (channel, sample) are bad for that reason.

    `values` may hold NaN, and `freq` may be in any order. A channel gets one reason at most;
    one that is nearly flat or wholly masked is dead. `threshold` is in standard deviations.
    `harmonics` saves time for a caller that has the `rfft` of `values` already.
    """
    order = np.argsort(freq, kind="stable")
    varies = varying_rows(values)
    # Rows that come with their harmonics have been rotated, which leaves none nearly flat.
    order = order[(varies if harmonics is not None else varies & ~nearly_flat(values))[order]]
    rows, valid, sums, log_variance = _normalised(values, order)
    found = {reason: np.zeros(len(values), bool) for reason in REASONS}
    found["dead"][:] = True
    found["dead"][order] = ~np.isfinite(log_variance)
    usable = np.isfinite(log_variance) & (_Sums(*sums).samples >= _MIN_SAMPLES)
    live = order[usable]
    if live.size < _MIN_CHANNELS:
        return found
    if not usable.all():
        rows, valid, log_variance = rows[usable], valid[usable], log_variance[usable]
        sums = sums[:, usable]
    if harmonics is None or harmonics.dtype != np.complex64:
        spectra = _Harmonics.of(rows)
    else:
        scales = np.exp(-log_variance / 2).astype(np.float32)
        spectra = _Harmonics(np.ascontiguousarray(harmonics), live, scales)
    taken = np.zeros(live.size, bool)
    for reason, bad in _judge(rows, valid, _Sums(*sums), spectra, log_variance, threshold).items():
        found[reason][live] = bad & ~taken
        taken |= bad
    return found


def varying_rows(values: np.ndarray) -> np.ndarray:
    """Whether each row holds two different numbers. Its ends mostly tell."""
    varies = (values[:, -1] > values[:, 0]) | (values[:, -1] < values[:, 0])
    doubtful = np.flatnonzero(~varies)
    # Channels with no weight hold zeros.
    if (others := values[doubtful]).any():
        varies[doubtful] = np.fmax.reduce(others, axis=1) > np.fmin.reduce(others, axis=1)
    return np.asarray(varies)


def _normalised(values: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, ...]:
    """Those rows at zero mean and unit variance with 0 where masked, the mask, an array of their
    `_Sums`, and each row's ln(variance).
    """
    from pulsemorph.spectra.kernels.statistics import normalise

    nsample = values.shape[1]
    rows = _ROWS.empty((len(which), nsample), np.float32)
    variance = np.empty(len(which), np.float32)
    sums = np.empty((len(_Sums._fields), len(which)))
    with np.errstate(all="ignore"):
        # A baseline must go before the precision does.
        single = values if np.can_cast(values.dtype, np.float32) else values - 1.0 * values[:, :1]
        normalise(np.require(single, np.float32, ["C", "A", "W"]), which, rows, variance, sums)
        log_variance = np.log(variance, dtype=float)
    valid = np.ones(rows.shape, bool)
    if (hard := np.flatnonzero(~(abs(log_variance) < _SAFE_LOG_VARIANCE))).size:
        rows[hard], valid[hard], log_variance[hard] = _normalised_with_care(values[which[hard]])
        sums[:, hard] = _Sums.of(rows[hard], valid[hard])
    return rows, valid, sums, log_variance


def _normalised_with_care(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For rows with masked samples, or whose squares single precision cannot hold."""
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
    rows: np.ndarray,
    valid: np.ndarray,
    sums: _Sums,
    harmonics: _Harmonics,
    log_variance: np.ndarray,
    threshold: float,
) -> dict[str, np.ndarray]:
    stats, count = _measure(sums, harmonics), sums.samples
    # The highest of n noise powers is near ln n, and each step above that is e times rarer.
    ripple_limit = threshold**2 / 2 + np.log(rows.shape[1] / 2)
    loudness, loud_limit = _loudness(log_variance + np.log(stats["white"]), count, threshold)
    suspects = np.flatnonzero(
        (loudness > _SUSPECT * loud_limit)
        | (abs(stats["skewness"]) > _SUSPECT * threshold)
        | (stats["ripple"] > _SUSPECT * ripple_limit)
    )
    if suspects.size:
        stats[suspects] = _measure_without_pulse(
            rows, valid, suspects, stats[suspects], _is_line(harmonics.power(suspects))
        )
        loudness, loud_limit = _loudness(log_variance + np.log(stats["white"]), count, threshold)
    return {
        "variance": _odd_variance(stats, log_variance, count, loudness, loud_limit),
        "skewness": _skewed(stats, threshold),
        "ripple": _rippled(stats, ripple_limit, threshold),
    }


def _measure(sums: _Sums, harmonics: _Harmonics) -> np.ndarray:
    """The `_STATISTICS` of rows that have zero mean."""
    stats = np.zeros(len(sums.samples), _STATISTICS)
    count, energy, third = np.maximum(sums.samples, 1), np.maximum(sums.squares, 1e-9), sums.cubes
    slow_peak, fast_peak = harmonics.peaks()
    peak, variance = np.maximum(slow_peak, fast_peak), energy / count
    stats["energy"] = energy
    stats["white"] = sums.white_variance()
    stats["skewness"] = third / (variance * np.sqrt(6 * energy))
    stats["cubes"] = third
    stats["ripple"] = peak / energy
    stats["ripple_energy"] = 2 * peak / count
    stats["slow"] = slow_peak >= fast_peak
    return stats


def _measure_without_pulse(
    rows: np.ndarray, valid: np.ndarray, which: np.ndarray, raw: np.ndarray, line: np.ndarray
) -> np.ndarray:
    residual, off_pulse = remove_pulse(rows, valid, which)
    stats = _measure(_Sums.of(residual, off_pulse), _Harmonics.of(residual))
    stats["pulse"] = raw["energy"] - stats["energy"]
    # Adjacent channels that share their noise, or a line, pass it off as each other's pulse.
    white = _Sums.of(rows[which], off_pulse).white_variance()
    stats["white"] = np.minimum(raw["white"], white)
    for name in ("ripple", "ripple_energy", "slow"):
        np.copyto(stats[name], raw[name], where=line)
    return stats


def _odd_variance(
    stats: np.ndarray,
    log_variance: np.ndarray,
    count: np.ndarray,
    loudness: np.ndarray,
    limit: np.ndarray,
) -> np.ndarray:
    log_noise = log_variance + np.log(stats["white"])
    excess_energy = stats["white"] * -np.expm1(-loudness.clip(0)) * count
    loud = (loudness > limit) & (excess_energy > _REMNANT * stats["pulse"])
    # A fit gives the quietest channels the most weight, whatever they hold.
    quiet = log_variance < log_noise - loudness - np.log(_QUIET_RATIO)
    silent = log_variance < median(log_noise) - np.log(_SILENT_RATIO)
    return np.asarray(loud | quiet | silent)


def _skewed(stats: np.ndarray, threshold: float) -> np.ndarray:
    skewness = stats["skewness"]
    bad: np.ndarray = abs(skewness) > _SUSPECT * threshold
    if bad.any():
        bad &= abs(skewness - median(skewness)) > threshold * max(_spread(skewness), 1)
        # The least energy that could skew the row so much.
        bad &= np.cbrt(stats["cubes"]) ** 2 > _REMNANT * stats["pulse"]
    return bad


def _rippled(stats: np.ndarray, limit: float, threshold: float) -> np.ndarray:
    high: np.ndarray = stats["ripple"] > limit
    if not high.any():
        return high
    level = np.log1p(stats["ripple"])
    unusual = level > median(level) + threshold * min(_spread(level), 0.5)
    strong = stats["ripple_energy"] > stats["pulse"] * np.where(
        stats["slow"], _SLOW_REMNANT, _REMNANT
    )
    # A slow ripple may be all that shows of a broad pulse, if that is faint or channels are wide.
    over_noise = stats["ripple_energy"] / (2 * stats["white"])
    distinct = ~stats["slow"] | ((over_noise > 2 * limit) & (len(stats) > FEW_CHANNELS))
    return np.asarray(high & unusual & strong & distinct)


def _is_line(power: np.ndarray) -> np.ndarray:
    """Whether the strongest harmonic towers over the slow ones, as none of a pulse's does."""
    harmonic = power.argmax(axis=1)
    slower = power[:, : max(power.shape[1] // 4, _SLOW_HARMONICS + 1)]
    apart = abs(np.arange(slower.shape[1]) - harmonic[:, None]) > 1
    rival = (slower * apart).max(axis=1)
    return np.asarray((harmonic > _SLOW_HARMONICS) & (power.max(axis=1) > 4 * rival))


def _loudness(
    log_variance: np.ndarray, count: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each ln(variance) is above the running median, and how far it may be."""
    from scipy.ndimage import median_filter

    reach = min(_REACH, len(log_variance) // 2)
    # Without its slope, the band can be mirrored at its ends.
    slope = median(log_variance[reach:] - log_variance[:-reach]) / reach
    level = log_variance - slope * np.arange(len(log_variance))
    excess = level - median_filter(level, 2 * reach + 1, mode="mirror")
    scatter = np.maximum(_spread(excess), np.sqrt(3 / count))
    return excess, np.maximum(threshold * scatter, np.log(_LOUD_RATIO))


def _spread(values: np.ndarray) -> float:
    return _MAD_TO_SIGMA * median(abs(values - median(values)))
