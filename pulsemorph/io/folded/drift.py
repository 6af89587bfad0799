"""A pulse that drifts in phase through an archive, as it does under a stale ephemeris.

The drift is the polynomial in time that makes the sum of the sub-integrations strongest. It counts
only if neither noise nor jitter explains it, and if it would broaden the pulse.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Legendre, legendre
from scipy.special import fdtri

from pulsemorph.io.folded.archive import Row
from pulsemorph.noise.correlated import octave_edges
from pulsemorph.spectra.medians import median
from pulsemorph.spectra.resampling.shifting import phase_ramp, rotate

LEAST_ROWS = 3
"""Between two sub-integrations, a drift cannot be told from jitter."""

_MOST_GROUPS = 128
_NOISE_SAMPLES = 32
_CACHED_SAMPLES = 2**15
_SEARCHED_HARMONICS = 48
_MOST_TURNS = 2.0
_MOST_DEGREE = 3
_STEPS = 8
# The S/N that the aligned pulse must have. A search of noise alone reaches about 6.
_LEAST_SNR = 9.0
# The fall in χ² that the drift, and each further term of it, must bring.
_LEAST_GAIN = 30.0
# The reduced χ² of the rows' phases above which they jitter, and how often that passes for a drift.
_NOISE_SCATTER, _CHANCE = 4.0, 0.005
# The rms drift over the pulse's width. Below this, the width grows by under half a percent.
_LEAST_BLUR = 0.1


@dataclass(frozen=True)
class Drift:
    """How many bins late the pulse is, as a function of seconds, and its whole range."""

    bins: Legendre
    extent: float


class DriftMeter:
    """Keeps the band's profile in each of a bounded number of groups of consecutive rows."""

    def __init__(self, seconds: np.ndarray, nbin: int) -> None:
        self._seconds = seconds
        groups = min(len(seconds), _MOST_GROUPS)
        self._sums = np.zeros((groups, (nbin - 1) // 2), complex)
        self._weights, self._times = np.zeros((2, groups))

    def add(self, position: int, row: Row, shifts: np.ndarray) -> None:
        """`row` has yet to be moved earlier by `shifts`. Whole bins align its band well enough."""
        values, nbin = row.values, row.values.shape[1]
        stride = max(nbin // _NOISE_SAMPLES, 2)
        steps = (values[:, 1::stride] - values[:, :-1:stride]).astype(float)
        variance = np.vecdot(steps, steps)
        live = (row.weights > 0) & (variance > 0)
        if not live.any():
            return
        weights = live / np.maximum(variance, median(variance[live]))
        total = weights.sum()
        shares = (weights / total).astype(np.float32)
        if shifts.any():
            whole = np.rint(shifts)
            harmonics = scipy.fft.rfft(_band_sum(values, shares, (whole % nbin).astype(int)))
            harmonics = harmonics * phase_ramp(weights @ (shifts - whole) / total, nbin)
        else:
            harmonics = scipy.fft.rfft(shares @ values)
        group = position * len(self._sums) // len(self._seconds)
        self._sums[group] += total * harmonics[1 : (nbin + 1) // 2]
        self._weights[group] += total
        self._times[group] += total * self._seconds[position]

    def drift(self, nbin: int) -> Drift | None:
        """None unless the pulse clearly drifts."""
        used = self._weights > 0
        seconds = self._times[used] / self._weights[used]
        if used.sum() < LEAST_ROWS or self._sums.shape[1] < 4 or not np.ptp(seconds) > 0:
            return None
        span = seconds.min(), seconds.max()
        rows = _Profiles.of(self._sums[used], 2 * (seconds - span[0]) / np.ptp(seconds) - 1)
        if (terms := _significant_terms(rows)) is None:
            return None
        bins = Legendre([0, *terms * nbin], domain=span)
        return Drift(bins, float(np.ptp(bins(self._seconds))))


def _band_sum(values: np.ndarray, weights: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The weighted sum of the channels, each moved earlier by whole bins."""
    nbin = values.shape[1]
    count = max(_CACHED_SAMPLES // nbin, 1)
    two_turns = np.empty((min(count, len(values)), 2, nbin), values.dtype)
    windows = sliding_window_view(two_turns.reshape(-1, 2 * nbin), nbin, axis=1)
    profile = np.zeros(nbin)
    for first in range(0, len(values), count):
        block = slice(first, first + count)
        channels = np.arange(len(shifts[block]))
        two_turns[: len(channels)] = values[block, None]
        profile += weights[block] @ windows[channels, shifts[block]]
    return profile


def is_undispersed(values: np.ndarray, sweep: np.ndarray) -> bool:
    """Whether the signal in a dedispersed sum lines up better with its `sweep` (bins) put back.

    Periodic interference drifts through the pulsar's phase, too.
    """
    live = np.ptp(values, axis=1) > 0
    scaled = values[live] / values[live].std(axis=1, keepdims=True)
    dedispersed, dispersed = (
        np.var(each.sum(axis=0)) for each in (scaled, rotate(scaled, -sweep[live]))
    )
    return bool(dispersed > 1.05 * dedispersed)


@dataclass(frozen=True)
class _Profiles:
    """Harmonics from 1 whose white noise has unit power, at times from -1 to 1."""

    harmonics: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, harmonics: np.ndarray, times: np.ndarray) -> "_Profiles":
        power = np.abs(harmonics) ** 2
        white = np.median(power[:, power.shape[1] // 2 :], axis=1) / np.log(2)
        # A profile without noise must not have infinite weight.
        white = np.maximum(white, 1e-8 * power.mean(axis=1) + 1e-300)
        return cls(harmonics / np.sqrt(white)[:, None], times)

    @property
    def angular(self) -> np.ndarray:
        return 2 * np.pi * np.arange(1, self.harmonics.shape[1] + 1)

    def aligned(self, terms: np.ndarray) -> np.ndarray:
        count = self.harmonics.shape[1]
        turns = legendre.legval(self.times, [0, *terms])
        return self.harmonics * phase_ramp(2 * count * turns, 2 * count, complex)[:, 1:]


@dataclass(frozen=True)
class _Pulse:
    """The mean of aligned rows, and the weight that each of its harmonics deserves."""

    mean: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, aligned: np.ndarray) -> "_Pulse":
        mean, edges = aligned.mean(axis=0), octave_edges(aligned.shape[1])
        sizes = np.diff(edges)
        scatter = aligned.var(axis=0, ddof=1)
        noise, power = (
            np.repeat(np.add.reduceat(each, edges[:-1]) / sizes, sizes)
            for each in (scatter, len(aligned) * np.abs(mean) ** 2)
        )
        noise = np.maximum(noise, 1)
        return cls(mean, np.maximum(1 - 2 * noise / (power + 1e-300), 0) / noise)

    def chi2_falls(self, aligned: np.ndarray) -> np.ndarray:
        """By harmonic, how much of χ² a pulse that is the same in all of these rows explains."""
        return 2 * self.weights * np.abs(aligned.sum(axis=0)) ** 2 / len(aligned)


def _significant_terms(rows: _Profiles) -> np.ndarray | None:
    """The Legendre coefficients of the drift from degree 1, in turns."""
    best, terms = np.zeros(0), _steady_drift(rows)
    for degree in range(1, min(_MOST_DEGREE, (len(rows.times) - 1) // 2) + 1):
        terms, scatter = _refined(rows, np.append(terms, np.zeros(degree - len(terms))))
        aligned = rows.aligned(terms)
        pulse = _Pulse.of(aligned)
        gains = pulse.chi2_falls(aligned) - pulse.chi2_falls(rows.aligned(best))
        # Jitter is measured by the scatter, which a few rows can understate.
        by_jitter = fdtri(1, len(rows.times) - degree - 1, 1 - _CHANCE) * (scatter - _NOISE_SCATTER)
        # A tone of interference drifts too, but is all in one harmonic.
        if gains.sum() - gains.max() > max(_LEAST_GAIN * scatter, by_jitter):
            best = terms
    if not best.size:
        return None
    aligned = rows.aligned(best)
    pulse = _Pulse.of(aligned)
    falls = pulse.chi2_falls(aligned)
    signal = np.abs(pulse.mean) ** 2 * (pulse.weights > 0)
    # For a Gaussian this is σ, in turns.
    width = np.sqrt(signal.sum() / (2 * signal @ rows.angular**2))
    blur = np.std(legendre.legval(rows.times, [0, *best])) / width
    snr_squared = falls.sum() - 2 * np.count_nonzero(pulse.weights)
    return best if snr_squared > _LEAST_SNR**2 and blur > _LEAST_BLUR else None


def _steady_drift(rows: _Profiles) -> np.ndarray:
    """The best of a grid of straight lines."""
    harmonics = rows.harmonics[:, :_SEARCHED_HARMONICS]
    count = harmonics.shape[1]
    # At over a quarter of a turn from row to row, a drift has aliases.
    most = np.floor(2 * count * min(_MOST_TURNS, (len(harmonics) - 1) / 4))
    slopes = np.arange(-most, most + 1) / (4 * count)
    # A loud harmonic, of red noise or a tone, counts no more than the others.
    scaled = (harmonics / np.sqrt(np.mean(np.abs(harmonics) ** 2, axis=0) + 1)).astype("c8")
    sums = _sums_along_slopes(scaled, rows.times, slopes)
    excess = np.cumsum(np.abs(sums) ** 2 - np.sum(np.abs(scaled) ** 2, axis=0), axis=1)
    return slopes[[(excess / np.sqrt(np.arange(1, count + 1))).max(axis=1).argmax()]]


def _sums_along_slopes(harmonics: np.ndarray, times: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Over (slope, harmonic from 1), the sum of the rows, each earlier by slope × time turns.

    The slopes are evenly spaced. So each is a coarse one plus a fine one, and the sums of a
    harmonic are the product of two small matrices.
    """
    count, stride = harmonics.shape[1], math.isqrt(len(slopes))
    coarse, fine = (
        np.moveaxis(phase_ramp(2 * count * np.outer(each, times), 2 * count)[..., 1:], 2, 0).copy()
        for each in (slopes[::stride], slopes[:stride] - slopes[0])
    )
    sums = (coarse * harmonics.T[:, None]) @ fine.transpose(0, 2, 1)
    return np.asarray(sums.reshape(count, -1)[:, : len(slopes)].T)


def _refined(rows: _Profiles, terms: np.ndarray) -> tuple[np.ndarray, float]:
    """The nearest best terms, and the reduced χ² of the rows' phases about them, or 1 if less."""
    design = legendre.legvander(rows.times, len(terms))
    scatter = 1.0
    for _ in range(_STEPS):
        aligned = rows.aligned(terms)
        pulse = _Pulse.of(aligned)
        slope = -1j * rows.angular * pulse.mean
        information = 2 * pulse.weights @ np.abs(slope) ** 2
        if not information > 0:
            break
        # A row counts by the flux that it shows, so that an eclipse or a null has no phase.
        matched = pulse.weights * pulse.mean.conj()
        flux = ((aligned @ matched).real / (pulse.mean @ matched).real).clip(0)
        lateness = 2 * (aligned @ (pulse.weights * slope.conj())).real / information
        step = np.linalg.lstsq(design * flux[:, None], lateness)[0]
        left = lateness - flux * (design @ step)
        scatter = max(information * (left @ left) / (len(left) - len(step)), 1.0)
        terms = terms + step[1:]
        if information * len(left) * (step[1:] @ step[1:]) < 0.1:
            break
    return terms, scatter
