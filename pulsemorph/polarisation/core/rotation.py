"""The rotation measure of one spectrum: its search, its error, its rivals, and leakage."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import chdtri

from pulsemorph.polarisation.core.faraday import FaradayWindow
from pulsemorph.polarisation.core.projection import Projection
from pulsemorph.polarisation.thresholds import THRESHOLDS

_COARSE_GROUPS = (6, 24)
_NEWTON_STEPS = 12
_NINE_IN_TEN = 1.645  # of normal deviates are smaller in size


class Profiles(Protocol):
    """What is known of p(t) beforehand, as a matrix M over (term, mode).

    With z the data's derotated inner products, |Mᴴz|² / 2 is the log likelihood of an RM, and
    M Mᴴz are the coefficients of p(t).
    """

    def search_modes(self, gram: np.ndarray) -> np.ndarray: ...

    def best_modes(self, gram: np.ndarray, sums: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Search:
    """Where to look. `expected` is a campaign's RM, and `scatter` the spread of its epochs."""

    rm_range: tuple[float, float] | None = None
    expected: float = np.nan
    scatter: float = 0.0

    def density(self, trials: np.ndarray, resolution: float) -> np.ndarray:
        """The prior of RM."""
        even = np.full(len(trials), 1 / np.ptp(trials))
        if np.isnan(self.expected):
            return even
        width, share = max(self.scatter, resolution), THRESHOLDS.nearby_share
        nearby = width / np.pi / (width**2 + (trials - self.expected) ** 2)
        return np.asarray(share * nearby + (1 - share) * even)


@dataclass(frozen=True, eq=False)
class Peak:
    """The best profile at one RM. `leakage` times I has been taken from Q + iU."""

    projection: Projection
    window: FaradayWindow
    linear: np.ndarray
    leakage: complex
    rm: float
    gram: np.ndarray
    coefficients: np.ndarray
    curvature: float  # of the log likelihood

    @cached_property
    def response(self) -> np.ndarray:
        return self.projection.response(self.rm)

    @cached_property
    def sums(self) -> np.ndarray:
        return np.asarray((self.response.conj() * self.projection.weights[1]) @ self.linear)

    @cached_property
    def energy(self) -> np.ndarray:
        return np.asarray(self.projection.inner(self.coefficients, self.coefficients).real + 1e-300)

    @cached_property
    def signal(self) -> np.ndarray:
        """Each channel's polarised S/N²."""
        return np.asarray(np.abs(self.response) ** 2 * self.energy * self.projection.weights[1])

    @cached_property
    def departures(self) -> np.ndarray:
        """How far each channel's angle is from the model's, in standard deviations of noise.

        The angles owe nothing to the gains, so these measure only noise and Faraday's law.
        """
        along = self.linear @ self.coefficients.conj() * np.exp(-1j * np.angle(self.response))
        return np.asarray(along.imag * np.sqrt(self.projection.weights[1] / self.energy))

    @cached_property
    def misfits(self) -> tuple[float, float]:
        """χ² per degree of freedom of the angles, at least 1: of channels, and at its worst."""
        live = self.signal > 1e-12 * self.signal.max()
        departures, signal = self.departures[live], self.signal[live]
        single = worst = max(departures @ departures / max(len(signal) - 2, 1), 1)
        across = departures * np.sqrt(signal)
        before = (np.cumsum(signal) - signal / 2) / signal.sum()
        for count in _COARSE_GROUPS:
            group = np.unique((before * count).astype(int), return_inverse=True)[1]
            chi2 = np.sum(np.bincount(group, across) ** 2 / np.bincount(group, signal))
            worst = max(worst, significant_misfit(chi2, group.max() - 1))
        return float(single), float(worst)

    def moves(self, changes: np.ndarray) -> np.ndarray:
        """What the RM gains if the true delays and tails exceed the model's by `changes`."""
        lambda2 = self.window.channels.lambda2
        lever = lambda2 - np.average(lambda2, weights=self.signal)
        turns = np.sum(changes * self.projection.angle_slopes(self.coefficients), axis=1)
        return np.asarray(turns @ (self.signal * lever) / (2 * self.signal @ lever**2 + 1e-300))

    @property
    def is_near_zero(self) -> bool:
        return abs(self.rm) < self.window.resolution / 2

    def leakage_left(self) -> tuple[complex, float]:
        """The share of I that is in the residual of Q + iU with no rotation, and its error."""
        data = self.projection
        model = self.response * data.inner(data.flat, self.coefficients)
        return _leakage_in(data, self.linear @ data.flat - model)


@dataclass(frozen=True, eq=False)
class Rotation:
    """`peak` is the highest, whether or not it is significant."""

    peak: Peak
    false_alarm: float
    trials: np.ndarray
    power: np.ndarray  # the Faraday spectrum, as a log likelihood
    variances: np.ndarray  # its modes' means in noise
    rival: float  # the RM of a peak that is not ruled out, or NaN
    other_misfit: float = 1.0  # χ² per degree of freedom of any other test of the model

    @property
    def detected(self) -> bool:
        return self.false_alarm < THRESHOLDS.false_alarm

    @property
    def misfit(self) -> float:
        return max(self.peak.misfits[1], self.other_misfit)

    @cached_property
    def error(self) -> float:
        """From the noise times the misfit, and the errors of DM and τ. Three reach any rival."""
        peak = self.peak
        if not peak.curvature > 0:
            return np.inf
        moves = peak.moves(peak.projection.observation.propagation.errors)
        error = np.sqrt(self.misfit / peak.curvature + moves @ moves)
        return float(np.fmax(error, abs(self.rival - peak.rm) / 3))


def significant_misfit(chi2: float, dof: int) -> float:
    """χ² per degree of freedom, or 1 if noise may well have made it."""
    return chi2 / dof if dof > 0 and chi2 > chdtri(dof, THRESHOLDS.misfit_chance) else 1.0


def measure_rotation(data: Projection, profiles: Profiles, search: Search) -> Rotation:
    """Channels whose angles are far out, as from interference or calibration, are left out."""
    found = _beside_leakage(data, profiles, search)
    departures = np.abs(found.peak.departures)
    typical = max(np.quantile(departures, 0.9) / _NINE_IN_TEN, 1)
    if not (wild := departures > THRESHOLDS.wild_channel * typical).any():
        return found
    noise = data.observation.noise.copy()
    noise[1, wild] = np.inf
    tamed = replace(data, observation=replace(data.observation, noise=noise))
    return _beside_leakage(tamed, profiles, search)


def _beside_leakage(data: Projection, profiles: Profiles, search: Search) -> Rotation:
    """The highest peak that is not leakage, or else the highest."""
    signal = data.gains.best**2 * data.energy * data.weights[1] + 1e-300
    window = FaradayWindow(data.observation.channels, signal)
    found = _highest(data, window, profiles, search, 0j)
    if not found.detected:
        return found
    if found.peak.is_near_zero:
        leakage = _leakage_in(data, data.linear @ data.flat)[0]
        if abs(leakage) > THRESHOLDS.most_leakage:
            return found
        other = _highest(data, window, profiles, search, leakage)
        stands_apart = other.detected and abs(other.peak.rm) > 2 * window.resolution
        if not (stands_apart or abs(search.expected) > 2 * window.resolution + 3 * search.scatter):
            return found
        found = other
    # Two peaks that overlap are told apart in turns.
    for _ in range(3 * (found.detected and abs(found.peak.rm) > window.resolution)):
        left, error = found.peak.leakage_left()
        if abs(left) < THRESHOLDS.leakage_snr * error * np.sqrt(found.peak.misfits[0]):
            break
        found = _highest(data, window, profiles, search, found.peak.leakage + left)
    return found


def _highest(
    data: Projection, window: FaradayWindow, profiles: Profiles, search: Search, leakage: complex
) -> Rotation:
    linear = data.linear
    if leakage:
        linear = linear - leakage * _unrotated(data)[:, None] * data.products[0]
    gains, weights = data.gains.best, data.weights[1]
    gram = data.gram(gains**2 * weights)
    modes = profiles.search_modes(gram)
    variances = np.sum(modes.conj() * (gram @ modes), axis=0).real
    values = linear @ modes.conj() * (gains * weights)[:, None]
    trials, power = window.spectrum(values, search.rm_range or window.default_range)
    density = search.density(trials, window.resolution)
    best = int(np.argmax(power / variances.max() + np.log(density)))
    peak = _refined(data, window, profiles, linear, leakage, trials[best])
    # The grid of trials misses the very top of a peak.
    top = np.sum(np.abs(peak.sums @ modes.conj()) ** 2) / (2 * window.retained_power(peak.rm))
    chance = window.false_alarm(top / peak.misfits[0], variances, density[best])
    odds = power / peak.misfits[0] + np.log(density)
    is_peak = (odds > np.roll(odds, 1)) & (odds >= np.roll(odds, -1))
    is_peak &= odds > odds[best] - np.log(THRESHOLDS.rival_odds)
    is_peak[best] = False
    rival = trials[is_peak][np.argmax(odds[is_peak])] if is_peak.any() else np.nan
    return Rotation(peak, chance, trials, power, variances, float(rival))


def _refined(
    data: Projection,
    window: FaradayWindow,
    profiles: Profiles,
    linear: np.ndarray,
    leakage: complex,
    rm: float,
) -> Peak:
    """Newton's method from a trial RM, twice, since the best prior depends on the RM."""
    lambda2, weights = window.channels.lambda2, data.weights[1]
    rate = -2j * (lambda2 - np.average(lambda2, weights=window.signal))
    longest = window.resolution / 4
    for _ in range(2):
        response = data.response(rm)
        gram = data.gram(np.abs(response) ** 2 * weights)
        modes = profiles.best_modes(gram, (response.conj() * weights) @ linear)
        values, offset = linear @ modes.conj() * (response.conj() * weights)[:, None], 0.0
        for _ in range(_NEWTON_STEPS):
            total, slope, bend = (np.exp(rate * offset) * rate ** np.arange(3)[:, None]) @ values
            gradient = np.vdot(total, slope).real
            curvature = -np.vdot(slope, slope).real - np.vdot(total, bend).real
            step = gradient / curvature if curvature > 0 else np.sign(gradient) * longest
            offset += np.clip(step, -longest, longest)
            if step**2 * abs(curvature) < 1e-4:
                break
        rm += offset
    peak = Peak(data, window, linear, leakage, rm, gram, np.empty(0), curvature)
    return replace(peak, coefficients=modes @ (peak.sums @ modes.conj()))


def _unrotated(data: Projection) -> np.ndarray:
    channels = data.observation.channels
    return np.asarray(channels.retained(0.0) * channels.rotation(0.0))


def _leakage_in(data: Projection, products: np.ndarray) -> tuple[complex, float]:
    """From each channel's inner product of Q + iU with the total intensity."""
    response = data.response(0.0)
    norm = np.abs(response) ** 2 @ (data.energy * data.weights[1]) + 1e-300
    return complex((response.conj() * data.weights[1]) @ products / norm), float(norm**-0.5)
