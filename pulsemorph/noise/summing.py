"""Summing sub-integrations, each channel and harmonic weighted by its own noise.

The pulse repeats and most interference does not. So the noise of a sub-integration is measured on
its difference from the others, with no model of the pulse.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from pulsemorph.noise.common_mode import strongest_mode
from pulsemorph.noise.correlated import harmonic_variance, octave_edges
from pulsemorph.noise.harmonic import HarmonicNoise, signal_units
from pulsemorph.noise.white import pool_with_neighbours

LEAST_TO_WEIGH = 3
"""Of two sub-integrations, neither can show which is the noisy one."""

_HELD_SAMPLES = 2**24
_MOST_AT_ONCE = 64

# The quick look for noise that is not white. It raises the alarm sooner than the full tests do.
_LEAST_TO_SCREEN = 2**13  # harmonics in all channels; fewer are as quick to measure in full
_BANDS = 16
_CHANNEL_SIGMAS, _SHARED_SIGMAS, _LINE = 3.2, 4.0, 10.0


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """Sums over sub-integrations. The harmonics run from 0 to Nyquist."""

    total: np.ndarray  # of weight × harmonic, over (channel, harmonic)
    weight: np.ndarray
    channel_weights: np.ndarray  # (sub-integration, channel), for what is not in the pulse
    band_profiles: np.ndarray  # (sub-integration, harmonic from 1), for measuring jitter

    def __add__(self, later: "WeightedSum") -> "WeightedSum":
        return WeightedSum(
            self.total + later.total,
            self.weight + later.weight,
            np.vstack([self.channel_weights, later.channel_weights]),
            np.vstack([self.band_profiles, later.band_profiles]),
        )

    def profiles(self, bins: int) -> np.ndarray:
        """The weighted mean over (channel, bin), with NaN where a channel had no data."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(scipy.fft.irfft(self.total / self.weight, bins))


def batches(count: int, samples_each: int) -> list[range]:
    """Runs of consecutive sub-integrations, of even length, few enough to hold in memory."""
    most = int(np.clip(_HELD_SAMPLES // samples_each, 2 * LEAST_TO_WEIGH, _MOST_AT_ONCE))
    edges = np.linspace(0, count, -(-count // most) + 1).astype(int).tolist()
    return list(map(range, edges[:-1], edges[1:]))


def weighted_sum(rows: np.ndarray, undispersed: np.ndarray) -> WeightedSum:
    """Sum `rows` (sub-integration, channel, bin), in which a NaN masks its whole profile.

    `undispersed` is the form of a signal of DM 0, over (channel, harmonic from 1 to below
    Nyquist).
    """
    live = np.ptp(rows, axis=2) > 0
    return weighted_sum_of_harmonics(
        scipy.fft.rfft(np.where(live[..., None], rows, 0)), live, undispersed
    )


def weighted_sum_of_harmonics(
    harmonics: np.ndarray, live: np.ndarray, undispersed: np.ndarray
) -> WeightedSum:
    """The same from the rows' `rfft`, which must be 0 where a profile is not `live`."""
    inner = slice(1, undispersed.shape[1] + 1)
    real = harmonics.real.dtype
    centre, precision = _first_mean(harmonics[..., inner], live)
    matched = centre * precision / (np.vecdot(centre, centre * precision).real[:, None] + 1e-300)
    matched, near_centre, undispersed = (
        each.astype(harmonics.dtype) for each in (matched, centre, undispersed)
    )
    # With too few rows, the mean is mostly the row itself.
    enough = live.sum(axis=0) >= LEAST_TO_WEIGH
    total = np.zeros(harmonics.shape[1:], complex)
    weight, weighted_flux = np.zeros(total.shape), np.zeros(total.shape)
    channel_weights, white_weights, fluxes = np.zeros((3, *live.shape))
    used = np.flatnonzero(live.any(axis=1))
    for index in used:
        here, row = np.flatnonzero(live[index]), harmonics[index]
        # A change of flux is not noise.
        flux = fluxes[index] = np.where(enough, np.vecdot(matched, row[:, inner]).real, 1.0)
        residual = (row[:, inner] - (flux * enough).astype(real)[:, None] * near_centre)[here]
        white, odd, noise = _measure_noise(residual, undispersed[here])
        white_weights[index, here] = channel_weights[index, here] = 1 / white
        # Channels that are not white are added here, and the others all at once below.
        here, residual = here[odd], residual[odd]
        white_weights[index, here] = 0
        channel_weights[index, here] = 1 / noise.variance.mean(axis=1)
        own = np.repeat(1 / noise.white[:, None], row.shape[1], axis=1)
        own[:, inner] = 1 / noise.variance
        row = row[here].astype(complex)
        row[:, inner] += noise.without_shared(residual * noise.scale) / noise.scale - residual
        total[here] += own * row
        weight[here] += own
        weighted_flux[here] += own * flux[here, None]
    white_weight = white_weights.sum(axis=0)
    total += white_weight[:, None] * _mean(harmonics, white_weights / (white_weight + 1e-300))
    weight += white_weight[:, None]
    weighted_flux += (white_weights * fluxes).sum(axis=0)[:, None]
    # Weights that differ between harmonics must not distort a pulse whose flux varies.
    mean_flux = weighted_flux[:, :1] / np.where(weight[:, :1] > 0, weight[:, :1], 1)
    total[:, inner] += (mean_flux * weight - weighted_flux)[:, inner] * centre
    shares = np.median(channel_weights[used], axis=0) * live if used.size else np.zeros(live.shape)
    shares /= shares.sum(axis=1, keepdims=True) + 1e-300
    band = (shares.astype(real)[:, None] @ harmonics.view(real)).view(harmonics.dtype)
    return WeightedSum(total, weight, channel_weights, band[used, 0, inner].astype(complex))


def _mean(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The sum of `values` (row, channel, harmonic) over rows, times `shares` (row, channel)."""
    real = values.real.dtype
    by_channel = values.view(real).transpose(1, 0, 2)
    return (np.ascontiguousarray(shares.T, real)[:, None] @ by_channel)[:, 0].view(values.dtype)


def _first_mean(harmonics: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mean that no loud profile can take over, and one over the scatter about it."""
    power = np.where(live, np.vecdot(harmonics, harmonics).real.astype(float), np.inf)
    middle = np.maximum(live.sum(axis=0) - 1, 0) // 2
    typical = np.take_along_axis(np.sort(power, axis=0), middle[None], axis=0)
    shares = 1 / np.maximum(power, 2 * typical)
    shares /= shares.sum(axis=0) + 1e-300
    centre = _mean(harmonics, shares).astype(complex)
    squares = np.zeros(centre.shape, harmonics.real.dtype)
    for share, row in zip(shares.astype(squares.dtype), harmonics, strict=True):
        squares += share[:, None] * np.square(np.abs(row))
    squares = squares.astype(float)
    scatter = np.maximum(squares - np.abs(centre) ** 2, 0)
    return centre, 1 / (
        scatter + np.median(scatter, axis=1, keepdims=True) + 1e-6 * squares + 1e-100
    )


def _measure_noise(
    residual: np.ndarray, undispersed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, HarmonicNoise]:
    """Each channel's white level, the channels whose noise may be more than that, and their noise.

    The full measurement is slow, so it is spent only where a quick look finds something.
    """
    if residual.size >= _LEAST_TO_SCREEN and (quick := _unshared_noise(residual, undispersed)):
        return quick
    noise = HarmonicNoise.measure(residual.astype(complex), undispersed)
    return noise.white, np.arange(len(residual)), noise


def _unshared_noise(
    residual: np.ndarray, undispersed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, HarmonicNoise] | None:
    """None unless most channels are white, and the channels share no noise."""
    power = np.square(np.abs(residual)) / 2
    nchan, count = power.shape
    edges = octave_edges(count)
    sizes, fast_count = np.diff(edges), count - count // 2
    octaves = np.repeat(np.eye(len(sizes), dtype=power.dtype), sizes, axis=0)
    fast, sums = power[:, count // 2 :].mean(axis=1, dtype=float), power @ octaves
    if not (np.all(fast > 0) and np.isfinite(sums).all()):
        return None
    red = _is_high(sums / sizes / fast[:, None], 1 / sizes + 1 / fast_count, _CHANNEL_SIGMAS)
    is_odd = red.any(axis=1) | (power.max(axis=1) > _LINE * fast)
    odd, plain_count = np.flatnonzero(is_odd), nchan - is_odd.sum()
    if plain_count < max(0.8 * nchan, _BANDS):
        return None
    mean = (~is_odd / fast) @ power / (plain_count * (1 + 1 / fast_count))
    for ratio, number in ((mean, 1), (mean @ octaves / sizes, sizes)):
        if _is_high(ratio, (1 / number + 1 / fast_count) / plain_count, _SHARED_SIGMAS).any():
            return None
    white = sums.sum(axis=1, dtype=float) / (count - 0.5)
    variance = np.zeros((0, count))
    if odd.size:
        white[odd], variance = harmonic_variance(power[odd].astype(float))
    pooled = pool_with_neighbours(white, np.full(nchan, 2.0 * count))
    variance = np.where(variance > white[odd, None], variance, 0).clip(pooled[odd, None])
    if _has_common_mode(residual * undispersed.conj(), pooled, is_odd):
        return None
    return pooled, odd, HarmonicNoise(pooled[odd], variance, np.zeros((0, *variance.shape)))


def _is_high(ratio: np.ndarray, variance: np.ndarray | float, sigmas: float) -> np.ndarray:
    """For a mean of powers over its expected value. Its cube root is close to normal."""
    return np.asarray(ratio > (1 + sigmas * np.sqrt(variance) / 3) ** 3)


def _has_common_mode(dispersed: np.ndarray, white: np.ndarray, left_out: np.ndarray) -> bool:
    """The search for undispersed noise sees only sums over sub-bands, so it starts from those."""
    unit = signal_units(white)
    members = np.arange(len(white)) * _BANDS // len(white) == np.arange(_BANDS)[:, None]
    weights = members * (~left_out * unit / white)
    weights = weights[weights.any(axis=1)]
    variance = 1 / (weights @ unit)
    real = dispersed.real.dtype
    bands = ((weights * variance[:, None]).astype(real) @ dispersed.view(real)).view(
        dispersed.dtype
    )
    variances = np.broadcast_to(variance[:, None], bands.shape)
    return strongest_mode(bands.astype(complex), variances, np.ones(len(bands))) is not None
