"""The DM at which a burst's structure is sharpest, on plain arrays.

The structure is the power in the time derivative of the band's summed profile. It is summed over
harmonics, up to the highest that show the burst at any DM, so that noise does not swamp it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsemorph.model.grid import Grid


@dataclass(frozen=True)
class _Thresholds:
    burst_snr: float = 5.0
    """A boxcar this bright belongs to the burst."""
    band_chance: float = 1e-3
    """An octave of harmonics shows the burst if noise is this unlikely to match it at any DM."""
    loudest_noise: float = 1.5
    """Power in single channels, up to this multiple of the noise's, is taken to be noise."""
    reach: float = 2.0
    """Harmonics are used up to this multiple of the start of the highest such octave. With fewer,
    neighbouring sub-bursts blend and bias the DM; with more, noise widens the error."""
    rival: float = 1.5
    """A trial DM is a rival unless its structure falls short by this many errors."""


_THRESHOLDS = _Thresholds()
_FEWEST_SAMPLES = 32
_SPECTRUM_PIECES = 16
_TRIALS_PER_CYCLE = 8


class Structure(NamedTuple):
    """`dm` and `dm_err` are NaN if no structure stands above the noise."""

    dm: float
    dm_err: float
    trial_dm: np.ndarray
    curve: np.ndarray  # the structure at each trial DM, over its scatter in noise alone
    resolution: float  # the finest time scale that was used, in s
    rival_dm: float  # the highest other peak that the data do not rule out, or NaN


_NOTHING = Structure(np.nan, np.nan, np.empty(0), np.empty(0), np.nan, np.nan)


def sharpest_dm(
    values: np.ndarray,
    grid: Grid,
    dm_range: tuple[float, float] | None = None,
    most_harmonics: int = 96,
) -> Structure:
    """`values` are over (channel, sample), in units of the noise, with NaN where masked.

    The default range of DM tilts the burst by its own length, and more, to either side.
    """
    live = np.flatnonzero(np.isfinite(values).any(axis=1))
    live = live[np.argsort(grid.freq[live])]
    if len(live) < 2:
        return _NOTHING
    grid, values = grid.channels(live), _without_baselines(values[live])
    lag = grid.constant * grid.freq**-2.0
    aligned_dm = grid.dm_incoherent + np.cov(lag, grid.start)[0, 1] / np.var(lag, ddof=1)
    reach = 0.0 if dm_range is None else max(abs(dm - aligned_dm) for dm in dm_range)
    values = _around_burst(values, grid.folded, reach * np.ptp(lag) / grid.step)
    length = values.shape[1]
    harmonics = np.fft.rfft(values)[:, 1 : min((length + 1) // 2, most_harmonics + 1)]
    harmonics /= np.sqrt(length)
    if not harmonics.size or not (weights := _channel_weights(harmonics)).any():
        return _NOTHING
    fundamental = 2 * np.pi / (length * grid.step)
    shift = lag * (aligned_dm - grid.dm_incoherent) - grid.start
    order = np.arange(1, harmonics.shape[1] + 1)
    harmonics *= weights[:, None] * np.exp(1j * fundamental * np.outer(shift - shift[0], order))
    # The radians by which a unit of DM turns each channel's first harmonic.
    turn = fundamental * (lag - weights**2 @ lag)
    spread = np.sqrt(12 * weights**2 @ turn**2)
    if not spread > 0:
        return _NOTHING
    offsets = (
        (-np.pi / spread, np.pi / spread) if dm_range is None else np.subtract(dm_range, aligned_dm)
    )

    def trials(count: int, per_cycle: float) -> np.ndarray:
        cycles = (offsets[1] - offsets[0]) * spread * count / (2 * np.pi)
        return np.linspace(offsets[0], offsets[1], max(int(cycles * per_cycle), 64) + 1)

    highest = _highest_harmonic(harmonics, turn, trials(len(order), 2))
    if not highest:
        return _NOTHING
    order = order[: 2 * highest]
    emphasis = order**2 * np.exp(-((order / highest) ** 4))
    tried = trials(highest, _TRIALS_PER_CYCLE)
    best, error, curve, rival = _peak(harmonics[:, : len(order)], weights, turn, emphasis, tried)
    resolution = 1 / (fundamental * highest)
    return Structure(
        aligned_dm + best, error, aligned_dm + tried, curve, resolution, aligned_dm + rival
    )


def _without_baselines(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    filled = np.where(known, values, 0.0)
    return (filled - (filled.sum(axis=1) / known.sum(axis=1))[:, None]) * known


def _around_burst(values: np.ndarray, folded: bool, sweep: float) -> np.ndarray:
    """The samples that hold the burst, with a margin of its length or `sweep` on each side."""
    if folded:
        return values
    profile = values.sum(axis=0) / np.sqrt(len(values))
    sums = np.append(0, np.cumsum(profile - np.median(profile)))
    widths = 2 ** np.arange(max(int(np.log2(len(profile))), 1))
    snr = [(sums[width:] - sums[:-width]) / np.sqrt(width) for width in widths]
    best = int(np.argmax([each.max() for each in snr]))
    level = min(snr[best].max(), max(_THRESHOLDS.burst_snr, snr[best].max() / 10))
    bright = np.flatnonzero(snr[best] >= level)
    first, last = bright[0], bright[-1] + widths[best]
    margin = int(max((last - first) / 2, sweep, _FEWEST_SAMPLES / 2))
    return values[:, max(first - margin, 0) : last + margin]


def _channel_weights(harmonics: np.ndarray) -> np.ndarray:
    """The burst's amplitude across the band, from powers, which no DM changes. Of unit length."""
    excess = np.abs(harmonics) ** 2 - 1
    power = excess @ np.maximum(excess.mean(axis=0), 0)
    half = len(power) // _SPECTRUM_PIECES
    kernel = np.bartlett(2 * half + 3)[1:-1]
    power = np.maximum(np.convolve(np.pad(power, half, "reflect"), kernel, "valid"), 0)
    return np.sqrt(power / (power.sum() or 1))


def _summed(harmonics: np.ndarray, turn: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The sum over channels at each offset of DM, over (offset, harmonic)."""
    angle = np.outer(offsets, turn).astype(np.float32)
    step = np.cos(angle) + 1j * np.sin(angle)
    phasor, sums = step.copy(), []
    for column in np.ascontiguousarray(harmonics.T, np.complex64):
        sums.append(phasor @ column)
        phasor *= step
    return np.array(sums).T


def _highest_harmonic(harmonics: np.ndarray, turn: np.ndarray, offsets: np.ndarray) -> int:
    """From the highest octave of harmonics that adds up coherently at some DM; 0 if none does."""
    from scipy.special import gammainccinv

    power = np.abs(_summed(harmonics, turn, offsets)) ** 2
    # Real noise is seldom quite white, and the channels' own power shows what it is at most.
    power /= np.clip(np.sum(np.abs(harmonics) ** 2, axis=0), 1, _THRESHOLDS.loudest_noise)
    sums = np.cumsum(np.pad(power, ((0, 0), (1, 0))), axis=1)
    low = np.arange(power.shape[1])
    high = np.minimum(2 * low + 2, power.shape[1])
    level = gammainccinv(high - low, _THRESHOLDS.band_chance / len(offsets))
    shown = (sums[:, high] - sums[:, low]).max(axis=0) > level
    return int(np.ceil(_THRESHOLDS.reach * (low[shown][-1] + 1))) if shown.any() else 0


def _peak(
    harmonics: np.ndarray,
    weights: np.ndarray,
    turn: np.ndarray,
    emphasis: np.ndarray,
    offsets: np.ndarray,
) -> tuple[float, float, np.ndarray, float]:
    """The best offset of DM, its error, the curve, and the offset of the best rival peak."""
    sums = _summed(harmonics, turn, offsets)
    power = np.abs(sums).astype(float) ** 2
    curve = (power - 1) @ emphasis
    top = int(np.argmax(curve))
    best = offsets[top]
    if 0 < top < len(curve) - 1:
        before, at, after = curve[top - 1 : top + 2]
        best += (offsets[1] - offsets[0]) * (before - after) / (2 * (before - 2 * at + after))
    rate = np.outer(turn, np.arange(1, len(emphasis) + 1))
    aligned = harmonics * np.exp(1j * rate * best)
    total, slope, bend = (np.sum(aligned * (1j * rate) ** n, axis=0) for n in range(3))
    curvature = -2 * emphasis @ (np.abs(slope) ** 2 + (total.conj() * bend).real)
    # How the slope of the curve answers to the noise of each harmonic of each channel.
    response = weights[:, None] * emphasis * (1j * rate * total.conj() + slope.conj())
    error = np.sqrt(2 * np.sum(np.abs(response) ** 2)) / curvature if curvature > 0 else np.inf
    shared = _summed(np.outer(weights**2, np.ones(len(emphasis))), turn, offsets - best)
    variance = power + np.abs(total) ** 2 - 2 * (sums.conj() * total * shared).real
    shortfall = (np.abs(total) ** 2 - 1) @ emphasis - curve
    rivals = shortfall <= _THRESHOLDS.rival * np.sqrt(2 * np.abs(variance @ emphasis**2))
    rivals[top] = True
    farthest = np.abs(offsets[rivals] - best).max()
    error = min(max(error, farthest / (2 * _THRESHOLDS.rival)), np.ptp(offsets))
    peaks = rivals & (curve > np.roll(curve, 1)) & (curve >= np.roll(curve, -1))
    peaks[top] = False
    rival = offsets[peaks][np.argmax(curve[peaks])] if peaks.any() else np.nan
    return float(best), float(error), curve / np.linalg.norm(emphasis), float(rival)
