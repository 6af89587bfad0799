"""Summing sub-integrations, each channel and harmonic weighted by its own noise.

The pulse repeats and most interference does not. So the noise of a sub-integration is measured on
its difference from the others, with no model of the pulse.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from pulsemorph.noise.harmonic import HarmonicNoise

LEAST_TO_WEIGH = 3
"""Of two sub-integrations, neither can show which is the noisy one."""

_HELD_SAMPLES = 2**24
_MOST_AT_ONCE = 64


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
    harmonics = scipy.fft.rfft(np.where(live[..., None], rows, 0))
    inner = slice(1, undispersed.shape[1] + 1)
    centre, precision = _first_mean(harmonics[..., inner], live)
    matched = centre * precision / (np.vecdot(centre, centre * precision).real[:, None] + 1e-300)
    total, weight = np.zeros(harmonics.shape[1:], complex), np.zeros(harmonics.shape[1:])
    weighted_flux, channel_weights = np.zeros(weight.shape), np.zeros(live.shape)
    cleaned = []
    for index in np.flatnonzero(live.any(axis=1)):
        here = live[index]
        row = harmonics[index, here].astype(complex)
        # A change of flux is not noise. With too few rows, the mean is mostly the row itself.
        enough = live[:, here].sum(axis=0) >= LEAST_TO_WEIGH
        flux = np.where(enough, np.vecdot(matched[here], row[:, inner]).real, 1.0)
        residual = row[:, inner] - (flux * enough)[:, None] * centre[here]
        noise = HarmonicNoise.measure(residual, undispersed[here])
        own = np.repeat(1 / noise.white[:, None], row.shape[1], axis=1)
        own[:, inner] = 1 / noise.variance
        channel_weights[index, here] = 1 / noise.variance.mean(axis=1)
        cleaned.append(index)
        row[:, inner] += noise.without_shared(residual * noise.scale) / noise.scale - residual
        total[here] += own * row
        weight[here] += own
        weighted_flux[here] += own * flux[:, None]
    # Weights that differ between harmonics must not distort a pulse whose flux varies.
    mean_flux = weighted_flux[:, :1] / np.where(weight[:, :1] > 0, weight[:, :1], 1)
    total[:, inner] += (mean_flux * weight - weighted_flux)[:, inner] * centre
    shares = np.median(channel_weights[cleaned], axis=0) * live[cleaned] if cleaned else live[:0]
    band = np.einsum("ec,eck->ek", shares, harmonics[cleaned, :, inner])
    band /= shares.sum(axis=1, keepdims=True) + 1e-300
    return WeightedSum(total, weight, channel_weights, band.astype(complex))


def _first_mean(harmonics: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mean that no loud profile can take over, and one over the scatter about it."""
    power = np.where(live, np.vecdot(harmonics, harmonics).real.astype(float), np.inf)
    middle = np.maximum(live.sum(axis=0) - 1, 0) // 2
    typical = np.take_along_axis(np.sort(power, axis=0), middle[None], axis=0)
    shares = 1 / np.maximum(power, 2 * typical)
    shares /= shares.sum(axis=0) + 1e-300
    centre = np.zeros(harmonics.shape[1:], complex)
    squares = np.zeros(centre.shape)
    for share, row in zip(shares, harmonics, strict=True):
        centre += share[:, None] * row
        squares += share[:, None] * np.abs(row) ** 2
    scatter = np.maximum(squares - np.abs(centre) ** 2, 0)
    return centre, 1 / (
        scatter + np.median(scatter, axis=1, keepdims=True) + 1e-6 * squares + 1e-100
    )
