"""Fitting the two edges of an eclipse to flux against orbital phase.

The model is level × (f((ingress − x) / w₁) + f((x − egress) / w₂)), where f is the logistic, or
Fermi–Dirac, function. A flux varies by its error σ and by a fraction s of the model m, mostly from
scintillation. Only that variance, σ² + s²m², is assumed, by using the quasi-likelihood.

An edge can be sharper than the sampling, so its position and width are integrated over a grid.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, expit

from pulsemorph.fitting.policy import POLICY
from pulsemorph.spectra.turns import wrapped

_LEAST_HIDDEN, _LEAST_VISIBLE = 2, 4
_LEAST_FOR_A_LEVEL = 5  # visible epochs, for a set of epochs to have a flux scale of its own
_POSITIONS, _WIDTHS = 41, 17
_SHARPEST, _SOFTEST = 1e-3, 0.25  # an edge's width over the eclipse's duration
_NEGLIGIBLE = 12.0  # a fall in log probability
_WIDEST_GAP = 0.5  # of the duration; an edge in a longer gap between epochs was not observed
_SIDES = np.array([1, -1])


@dataclass(frozen=True, eq=False)
class LightCurve:
    """In order of time. Epochs without a flux have an infinite error."""

    phase: np.ndarray
    flux: np.ndarray
    error: np.ndarray
    scales: tuple[np.ndarray, ...]  # ever finer divisions into sets that share a flux scale

    @classmethod
    def of(
        cls, phase: np.ndarray, flux: np.ndarray, error: np.ndarray, scales: tuple[np.ndarray, ...]
    ) -> Self:
        known = np.isfinite(flux) & (error > 0) & np.isfinite(error)
        return cls(phase, np.where(known, flux, 0), np.where(known, error, np.inf), scales)

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.error)


@dataclass(frozen=True, eq=False)
class Levelled:
    """A light curve as a fraction of the flux outside the eclipse."""

    flux: np.ndarray
    error: np.ndarray
    scatter: float  # s
    level: np.ndarray  # by which each epoch was divided
    sets: np.ndarray  # which epochs share a level
    shares: np.ndarray  # each epoch's weight in its level
    visible: np.ndarray

    @classmethod
    def of(cls, curve: LightCurve, visible: np.ndarray, model: np.ndarray) -> Self | None:
        """`visible` marks the epochs that set the level. None if too few do, or it is not > 0."""
        visible = visible & curve.known
        if visible.sum() < _LEAST_VISIBLE:
            return None
        sets = np.zeros(len(visible), int)
        for division in curve.scales:
            means = np.bincount(division, curve.flux * visible)
            noise = np.sqrt(np.bincount(division, np.where(visible, curve.error, 0) ** 2))
            enough = (np.bincount(division, visible) >= _LEAST_FOR_A_LEVEL) & (means > 10 * noise)
            sets = np.where(enough[division], sets.max() + 1 + division, sets)
        weight, scatter = visible * 1.0, 0.0
        for _ in range(3):
            totals = np.bincount(sets, weight * model)
            counted = np.bincount(sets, visible) >= min(_LEAST_FOR_A_LEVEL, visible.sum())
            shares = weight * counted[sets] / (totals[sets] + 1e-300)
            overall = np.sum(weight * curve.flux) / np.sum(weight * model)
            level = np.where(counted[sets], np.bincount(sets, shares * curve.flux)[sets], overall)
            if not np.all(level > 0):
                return None
            flux, error = curve.flux / level, curve.error / level
            freedom = _for_errors(visible.sum() - counted.sum())
            scatter = _scatter((flux - model)[visible], error[visible], freedom)
            weight = visible / (error**2 + scatter**2)
        return cls(flux, error, scatter, level, sets, shares, visible)

    def variance(self, model: np.ndarray) -> np.ndarray:
        return self.error**2 + (self.scatter * model) ** 2

    def log_likelihood(self, model: np.ndarray, which: np.ndarray) -> np.ndarray:
        """∫ (flux − t) / variance(t) dt up to the model, summed over `which` on its last axis."""
        flux, error, s = self.flux[which], self.error[which], max(self.scatter, 1e-4)
        ratio = model * (s / error)
        return np.asarray(
            np.arctan(ratio) @ (flux / (s * error)) - np.log1p(ratio**2).sum(-1) / (2 * s * s)
        )

    @cached_property
    def memory(self) -> float:
        """The correlation of the scatter between one epoch and the next."""
        pairs = self.visible[1:] & self.visible[:-1]
        pulls = (self.flux - 1) / np.sqrt(self.variance(np.ones(1)))
        share = np.mean(self.scatter**2 / self.variance(np.ones(1))[self.visible])
        if pairs.sum() < 2 * _LEAST_VISIBLE or not share > 0:
            return 0.0
        seen = np.mean((pulls[1:] * pulls[:-1])[pairs])
        return float(min(seen / share, 0.98)) if seen > 2 / np.sqrt(pairs.sum()) else 0.0


@dataclass(frozen=True, eq=False)
class Eclipse:
    """Each array of two is for ingress, then egress. Phases are within half a turn of `centre`."""

    curve: LightCurve
    data: Levelled
    centre: float
    edges: np.ndarray
    widths: np.ndarray
    covariances: np.ndarray  # of each edge's position and the logarithm of its width

    @classmethod
    def find(cls, curve: LightCurve) -> Self | None:
        """None if the flux never falls below half for long enough to be significant."""
        if (start := _deepest_dip(curve)) is None:
            return None
        data, edges = start
        widths = np.full(2, _SHARPEST * np.ptp(edges))
        fitted = cls(curve, data, float(edges.mean()), edges, widths, np.zeros((2, 2, 2)))
        for _ in range(2):
            fitted = fitted._with_edge(0)._with_edge(1)
            model = fitted.model
            fitted = replace(fitted, data=Levelled.of(curve, model > 0.9, model) or fitted.data)
        return fitted._with_edge(0)._with_edge(1)

    @cached_property
    def phase(self) -> np.ndarray:
        return wrapped(self.curve.phase, self.centre)

    @cached_property
    def model(self) -> np.ndarray:
        return transmission(self.phase, self.edges, self.widths)

    @cached_property
    def observed(self) -> np.ndarray:
        """Whether there are epochs near enough on both sides of each edge."""
        phase = np.sort(self.phase[self.curve.known])
        phase = np.concatenate([phase[-1:] - 1, phase, phase[:1] + 1])
        after = np.clip(np.searchsorted(phase, self.edges), 1, len(phase) - 1)
        return np.asarray(phase[after] - phase[after - 1] < _WIDEST_GAP * np.ptp(self.edges))

    @cached_property
    def misfit(self) -> float:
        """χ² for each degree of freedom around the edges and between them; 1 unless significant."""
        near = self.curve.known & (self.model < 0.98)
        chi2 = np.sum(((self.data.flux - self.model) ** 2 / self.data.variance(self.model))[near])
        freedom = max(near.sum() - 4, 1)
        return float(chi2 / freedom) if chdtrc(freedom, chi2) < POLICY.misfit_chance else 1.0

    @cached_property
    def responses(self) -> np.ndarray:
        """How far each edge (row) moves for a unit change in each epoch's flux, directly, and
        then with the change in its level too."""
        data, rows = self.data, []
        for side, sign in enumerate(_SIDES):
            z = sign * (self.edges[side] - self.phase) / self.widths[side]
            slopes = expit(z) * expit(-z) * np.array([sign / self.widths[side] + 0 * z, -z])
            direct = self.covariances[side, 0] @ slopes / data.variance(self.model)
            by_level = np.bincount(data.sets, direct * self.model)[data.sets] * data.shares
            rows.append([direct, direct - by_level])
        return np.array(rows)

    def _with_edge(self, side: int) -> Self:
        """The mean and covariance of one edge, from grids that close in on it."""
        sign, duration, data = _SIDES[side], float(np.ptp(self.edges)), self.data
        phase, known = self.phase, self.curve.known
        other = expit(-sign * (self.edges[1 - side] - phase) / self.widths[1 - side])
        mine = np.flatnonzero(known & (sign * (self.centre - phase) >= 0))
        limits = np.sort([self.centre, self.centre - sign / 2])
        reach = np.log(duration * np.array([_SHARPEST, _SOFTEST]))
        for _ in range(4):
            positions = np.linspace(limits[0], limits[1], _POSITIONS)
            logs = np.linspace(reach[0], reach[1], _WIDTHS)
            # Epochs far from every trial edge add the same to all.
            margin = _NEGLIGIBLE * np.exp(reach[1])
            near = mine[(phase[mine] > limits[0] - margin) & (phase[mine] < limits[1] + margin)]
            away = sign * (positions[:, None] - phase[near])
            log_p = np.transpose(
                [data.log_likelihood(expit(away / w) + other[near], near) for w in np.exp(logs)]
            )
            log_p -= log_p.max()
            closer = _likely(positions, log_p.max(axis=1)), _likely(logs, log_p.max(axis=0))
            if np.ptp(closer[0]) > np.ptp(limits) / 2 and np.ptp(closer[1]) > np.ptp(reach) / 2:
                break
            limits, reach = closer
        # Every width is as likely beforehand, up to the softest.
        weights = np.exp(log_p + logs).ravel()
        points = np.reshape(np.meshgrid(positions, logs, indexing="ij"), (2, -1))
        edges, widths, covariances = self.edges.copy(), self.widths.copy(), self.covariances.copy()
        edges[side], log_width = np.average(points, axis=1, weights=weights)
        widths[side] = np.exp(log_width)
        covariances[side] = np.cov(points, aweights=weights, ddof=0)
        covariances[side, 0, 0] += (positions[1] - positions[0]) ** 2 / 12
        return replace(self, edges=edges, widths=widths, covariances=covariances)


def transmission(phase: np.ndarray, edges: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The model, as a fraction of the flux outside the eclipse."""
    return np.asarray(expit((edges[0] - phase) / widths[0]) + expit((phase - edges[1]) / widths[1]))


def edge_covariance(eclipses: list[Eclipse]) -> np.ndarray:
    """Over the ingress and egress of each in turn. They are of the same epochs, in separate bands.

    It allows for scatter that is shared between bands and between neighbouring epochs, for the
    error of the level, and for edges that the model does not fit.
    """
    from scipy.signal import lfilter  # slow to import

    count = len(eclipses)
    covariance = np.zeros((count, 2, count, 2))
    for a, first in enumerate(eclipses):
        for b, second in enumerate(eclipses):
            shared = first.data.scatter**2 if a == b else _shared_scatter(first, second)
            memory = (first.data.memory + second.data.memory) / 2
            one, two = (each.responses[:, 1] * each.model for each in (first, second))
            forwards, backwards = (lfilter([1], [1, -memory], x) for x in (two, two[:, ::-1]))
            covariance[a, :, b] = shared * one @ (forwards + backwards[:, ::-1] - two).T
        direct, whole = first.responses.transpose(1, 0, 2)
        noise = np.where(first.curve.known, first.data.error, 0) ** 2
        # The grid has measured the direct part better than a linear response can.
        linear = direct**2 @ (noise + (first.data.scatter * first.model) ** 2)
        covariance[a, :, a] += (whole * noise) @ whole.T
        scale = np.sqrt(np.minimum(first.covariances[:, 0, 0] / (linear + 1e-300), 1))
        covariance[a] *= scale[:, None, None]
        covariance[:, :, a] *= scale
        covariance[a, :, a] += np.diag(first.covariances[:, 0, 0] - scale**2 * linear)
    inflation = np.repeat([np.sqrt(each.misfit) for each in eclipses], 2)
    return np.asarray(covariance.reshape(2 * count, -1) * np.outer(inflation, inflation))


def _shared_scatter(first: Eclipse, second: Eclipse) -> float:
    both = first.data.visible & second.data.visible
    one, two = ((each.data.flux - each.model)[both] for each in (first, second))
    most = first.data.scatter * second.data.scatter
    return float(np.clip(one @ two / _for_errors(both.sum() - 1), 0, most))


def _for_errors(freedom: int) -> int:
    """The divisor for a measured variance. Errors made with it allow for its own uncertainty.

    Student's t has a variance of freedom / (freedom − 2).
    """
    return max(freedom - 2, 1)


def _scatter(residual: np.ndarray, error: np.ndarray, freedom: int) -> float:
    """The scatter beyond the errors at which χ² equals its degrees of freedom."""

    def excess(scatter: float) -> float:
        return float(np.sum(residual**2 / (error**2 + scatter**2)) - freedom)

    most = np.sqrt(np.sum(residual**2) / freedom)
    return float(brentq(excess, 0, 1.001 * most)) if excess(0) > 0 else 0.0


def _likely(values: np.ndarray, log_p: np.ndarray) -> np.ndarray:
    """The range of the values that are not ruled out, and one more on each side."""
    first, last = np.flatnonzero(log_p > -_NEGLIGIBLE)[[0, -1]]
    return np.asarray(values[[max(first - 1, 0), min(last + 1, len(values) - 1)]])


def _deepest_dip(curve: LightCurve) -> tuple[Levelled, np.ndarray] | None:
    """The stretch of phase that is most plainly nearer to no flux than to the level elsewhere."""
    known = np.flatnonzero(curve.known)
    order, count = known[np.argsort(curve.phase[known] % 1)], len(known)
    visible, ones = curve.known, np.ones(len(curve.phase))
    data = Levelled.of(replace(curve, scales=curve.scales[:1]), visible, ones)
    for _ in range(4):
        if data is None:
            return None
        gains = (np.minimum(0.5 - data.flux, 1) / data.variance(ones))[order]
        sums = np.append(0, np.cumsum(gains))
        end = int(np.argmax(inner := sums - np.minimum.accumulate(sums)))
        first = int(np.argmin(sums[: end + 1]))
        # A dip that runs through phase 0 is what the brightest stretch leaves.
        last = int(np.argmax(outer := np.maximum.accumulate(sums) - sums))
        if sums[-1] + outer[last] > inner[end] + 1e-9 * abs(inner[end]):
            first, end = last, int(np.argmax(sums[: last + 1])) + count
        hidden = order[np.arange(first, end) % count]
        visible = curve.known.copy()
        visible[hidden] = False
        data = Levelled.of(curve, visible, ones)
    if data is None or len(hidden) < _LEAST_HIDDEN:
        return None
    depth = np.clip(np.median(data.flux[hidden]), 0, 0.5) + np.zeros(len(hidden))
    gain = 2 * (data.log_likelihood(depth, hidden) - data.log_likelihood(ones[hidden], hidden))
    if gain * (1 - data.memory) / (1 + data.memory) < 2 * np.log(count**2) + POLICY.eclipse_margin:
        return None
    laps, places = np.divmod(np.array([first - 1, first, end - 1, end]), count)
    ends = curve.phase[order[places]] % 1 + laps
    # An edge that was not observed is put no further out than the eclipse is seen to last.
    reach = np.minimum(np.diff(ends)[::2] / 2, ends[2] - ends[1] + 1e-6)
    return data, ends[1:3] - _SIDES * reach
