"""Summing sub-integrations, each channel and harmonic weighted by its own noise.

The pulse repeats and most interference does not. So the noise of a sub-integration is measured on
its difference from the others, with no model of the pulse.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft

from pulsemorph.noise.base import signal_units
from pulsemorph.noise.common_mode import strongest_mode
from pulsemorph.noise.correlated import harmonic_variance, octave_edges
from pulsemorph.noise.harmonic import HarmonicNoise
from pulsemorph.noise.white import pool_with_neighbours
from pulsemorph.spectra.medians import row_medians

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
    polarised: np.ndarray | None = None  # of channel weight × Q, U and V, over (3, channel, bin)

    def __add__(self, later: "WeightedSum") -> "WeightedSum":
        return WeightedSum(
            self.total + later.total,
            self.weight + later.weight,
            np.vstack([self.channel_weights, later.channel_weights]),
            np.vstack([self.band_profiles, later.band_profiles]),
            None if later.polarised is None else later.polarised + self.polarised,
        )

    def profiles(self, bins: int) -> np.ndarray:
        """The weighted mean over ([stokes,] channel, bin), with NaN where a channel had no data."""
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.asarray(scipy.fft.irfft(self.total / self.weight, bins))
            if self.polarised is None:
                return mean
            return np.vstack(
                [mean[None], self.polarised / self.channel_weights.sum(axis=0)[:, None]]
            )


def batches(count: int, samples_each: int) -> list[range]:
    """Runs of consecutive sub-integrations, of even length, few enough to hold in memory."""
    most = min(max(_HELD_SAMPLES // samples_each, 2 * LEAST_TO_WEIGH), _MOST_AT_ONCE)
    if 0 < count <= most:
        return [range(count)]
    edges = np.linspace(0, count, -(-count // most) + 1).astype(int).tolist()
    return list(map(range, edges[:-1], edges[1:]))


def weighted_sum(rows: np.ndarray, undispersed: np.ndarray) -> WeightedSum:
    """Sum `rows` (sub-integration, [stokes,] channel, bin), in which a NaN masks its profile.

    `undispersed` is the form of a signal of DM 0, over (channel, harmonic from 1 to below
    Nyquist). Q, U and V get the weight that I has in each channel.
    """
    planes = rows if rows.ndim == 4 else rows[:, None]
    live = (np.ptp(planes[:, 0], axis=2) > 0) & np.isfinite(planes[:, 1:]).all(axis=(1, 3))
    planes = np.where(live[:, None, :, None], planes, 0)
    polarised = list(planes[:, 1:]) if rows.ndim == 4 else []
    return weighted_sum_of_harmonics(scipy.fft.rfft(planes[:, 0]), live, undispersed, polarised)


def weighted_sum_of_harmonics(
    harmonics: np.ndarray,
    live: np.ndarray,
    undispersed: np.ndarray,
    polarised: Sequence[np.ndarray] = (),
) -> WeightedSum:
    """The same from the rows' `rfft`, which must be 0 where a profile is not `live`."""
    from pulsemorph.noise.summing_kernels import subtract_pulse

    harmonics, inner = np.ascontiguousarray(harmonics), slice(1, undispersed.shape[1] + 1)
    real = harmonics.real.dtype
    centre, precision = _first_mean(harmonics, inner, live)
    matched = centre * precision / (np.vecdot(centre, centre * precision).real[:, None] + 1e-300)
    # With too few rows, the mean is mostly the row itself.
    enough = live.sum(axis=0) >= LEAST_TO_WEIGH
    matched[~enough] = 0
    matched, near_centre, undispersed = (
        each.astype(harmonics.dtype, order="C") for each in (matched, centre, undispersed)
    )
    room = np.empty_like(near_centre)
    total = np.zeros(harmonics.shape[1:], complex)
    weight, weighted_flux = np.zeros(total.shape), np.zeros(total.shape)
    channel_weights, white_weights, fluxes = np.zeros((3, *live.shape))
    used = np.flatnonzero(live.any(axis=1))
    for index in used:
        here, row = np.flatnonzero(live[index]), harmonics[index]
        flux, residual = fluxes[index], room[: len(here)]
        # A change of flux is not noise.
        pulse = matched.view(real), near_centre.view(real)
        subtract_pulse(row.view(real), here, *pulse, flux, residual.view(real))
        flux[~enough] = 1
        white, odd, noise = _measure_noise(residual, undispersed, here)
        white_weights[index, here] = channel_weights[index, here] = 1 / white
        # Channels that are not white are added here, and the others all at once below.
        here = here[odd]
        white_weights[index, here] = 0
        channel_weights[index, here] = 1 / noise.variance.mean(axis=1)
        own = np.repeat(1 / noise.white[:, None], row.shape[1], axis=1)
        own[:, inner] = 1 / noise.variance
        row = row[here].astype(complex)
        if len(noise.modes):
            shared = residual[odd] - noise.solve(residual[odd] * noise.scale) / noise.scale
            row[:, inner] -= shared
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
    shares = row_medians(channel_weights[used].T) * live if used.size else np.zeros(live.shape)
    shares /= shares.sum(axis=1, keepdims=True) + 1e-300
    band = (shares.astype(real)[:, None] @ harmonics.view(real)).view(harmonics.dtype)
    profiles, others = band[used, 0, inner].astype(complex), None
    if len(polarised):
        others = np.zeros(polarised[0].shape)
        for planes, weights in zip(polarised, channel_weights, strict=True):
            others += planes * weights[:, None]
    return WeightedSum(total, weight, channel_weights, profiles, others)


def _mean(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The sum of `values` (row, channel, harmonic) over rows, times `shares` (row, channel)."""
    real = values.real.dtype
    by_channel = values.view(real).transpose(1, 0, 2)
    return (np.ascontiguousarray(shares.T, real)[:, None] @ by_channel)[:, 0].view(values.dtype)


def _first_mean(
    harmonics: np.ndarray, inner: slice, live: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A mean that no loud profile can take over, and one over the scatter about it."""
    from pulsemorph.noise.summing_kernels import add_moments

    real = harmonics.real.dtype
    parts = harmonics[..., inner].view(real)
    power = np.where(live, np.vecdot(parts, parts).astype(float), np.inf)
    middle = np.maximum(live.sum(axis=0) - 1, 0) // 2
    typical = np.take_along_axis(np.sort(power, axis=0), middle[None], axis=0)
    shares = 1 / np.maximum(power, 2 * typical)
    shares /= shares.sum(axis=0) + 1e-300
    mean, squares = np.zeros((2, *parts.shape[1:]), real)
    add_moments(harmonics.view(real), shares.astype(real, order="C"), mean, squares)
    centre = mean.astype(float).view(complex)
    squares = np.add(squares[:, ::2], squares[:, 1::2], dtype=float)
    scatter = np.maximum(squares - centre.real**2 - centre.imag**2, 0)
    return centre, 1 / (scatter + row_medians(scatter)[:, None] + 1e-6 * squares + 1e-100)


def _measure_noise(
    residual: np.ndarray, undispersed: np.ndarray, channels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, HarmonicNoise]:
    """Each channel's white level, the channels whose noise may be more than that, and their noise.

    The full measurement is slow, so it is spent only where a quick look finds something. The rows
    of `residual` are these `channels` of `undispersed`.
    """
    is_large = residual.size >= _LEAST_TO_SCREEN
    if is_large and (quick := _unshared_noise(residual, undispersed, channels)):
        return quick
    turns = np.angle(undispersed[channels, 0].astype(complex)) / (-2 * np.pi)
    noise = HarmonicNoise.measure(residual.astype(complex), turns)
    return noise.white, np.arange(len(residual)), noise


def _unshared_noise(
    residual: np.ndarray, undispersed: np.ndarray, channels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, HarmonicNoise] | None:
    """None unless most channels are white, and the channels share no noise."""
    from pulsemorph.noise.summing_kernels import measure_power

    (nchan, count), real = residual.shape, residual.real.dtype
    power, fast, has_line = np.empty((nchan, count), real), np.empty(nchan), np.empty(nchan, bool)
    measure_power(residual.view(real), _LINE, power, fast, has_line)
    (sizes, octaves), fast_count = _octaves(count, real), count - count // 2
    sums = np.ascontiguousarray((power @ octaves).T)
    if not (np.all(fast > 0) and np.isfinite(sums).all()):
        return None
    red = sums > np.outer(sizes * _high_ratio(1 / sizes + 1 / fast_count, _CHANNEL_SIGMAS), fast)
    is_odd = red.any(axis=0) | has_line
    odd, plain_count = np.flatnonzero(is_odd), nchan - is_odd.sum()
    if plain_count < max(0.8 * nchan, _BANDS):
        return None
    unit = fast.min()  # It keeps the weights within the range of single precision.
    mean = (~is_odd * unit / fast).astype(real) @ power / unit
    mean /= plain_count * (1 + 1 / fast_count)
    for ratio, number in ((mean, 1), (mean @ octaves / sizes, sizes)):
        if (ratio > _high_ratio((1 / number + 1 / fast_count) / plain_count, _SHARED_SIGMAS)).any():
            return None
    white = sums.sum(axis=0, dtype=float) / (count - 0.5)
    variance = np.zeros((0, count))
    if odd.size:
        white[odd], variance = harmonic_variance(power[odd].astype(float))
    pooled = pool_with_neighbours(white, np.full(nchan, 2.0 * count))
    variance = np.where(variance > white[odd, None], variance, 0).clip(pooled[odd, None])
    if _has_common_mode(residual, undispersed, channels, pooled, is_odd):
        return None
    return pooled, odd, HarmonicNoise(pooled[odd], variance, np.zeros((0, *variance.shape)))


@cache
def _octaves(count: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The number of harmonics in each octave, and a matrix that sums them."""
    sizes = np.diff(octave_edges(count))
    return sizes, np.repeat(np.eye(len(sizes), dtype=dtype), sizes, axis=0)


def _high_ratio(variance: np.ndarray | float, sigmas: float) -> np.ndarray:
    """For a mean of powers over its expected value. Its cube root is close to normal."""
    return np.asarray((1 + sigmas * np.sqrt(variance) / 3) ** 3)


def _has_common_mode(
    residual: np.ndarray,
    undispersed: np.ndarray,
    channels: np.ndarray,
    white: np.ndarray,
    left_out: np.ndarray,
) -> bool:
    """The search for undispersed noise sees only sums over sub-bands, so it starts from those."""
    from pulsemorph.noise.summing_kernels import add_dispersed

    unit, real = signal_units(white), residual.real.dtype
    band, weights = np.arange(len(white)) * _BANDS // len(white), ~left_out * unit / white
    information = np.bincount(band, weights * unit)
    used = information != 0
    variance = 1 / np.where(used, information, 1)
    sums = np.zeros((_BANDS, residual.shape[1]), residual.dtype)
    weights = (weights * variance[band]).astype(real)
    add_dispersed(
        residual.view(real), undispersed.view(real), channels, weights, band, sums.view(real)
    )
    bands = sums[used].astype(complex)
    variances = np.broadcast_to(variance[used, None], bands.shape)
    return strongest_mode(bands, variances, np.ones(len(bands))) is not None
