"""The model of a light curve, with an eclipse or without, and its fit."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.eclipses.curve import LightCurve
from pulsemorph.tracking.analysis.eclipses.parameters import (
    BETWEEN_RECEIVERS,
    HABITS,
    OF_AN_ECLIPSE,
    PLACES,
    PRIORS,
    depth_coordinate,
    leeway,
    placing,
    values_at,
    widening,
    widths_of,
)
from pulsemorph.tracking.analysis.eclipses.sampling import Excursion, Posterior, integrate
from pulsemorph.tracking.analysis.eclipses.shape import cover
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS

EDGES = ("ingress", "egress")
SIDES = np.array([-1, 1])
PLACING = [PLACES["middle"], PLACES["duration"]]
_WIDTHS = [PLACES["softness"], PLACES["lopsidedness"]]
_DARKNESS = [PLACES["depth"], PLACES["off_share"]]
_ROUGH_GUESS, _KINSHIP, _HIDDEN = 0.1, 0.3, (0.15, 0.35)  # in durations
_CLEAREST = 1e-6

Values = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Model:
    curve: LightCurve
    origin: float  # the phase from which the eclipse's middle is counted

    def edges(self, values: Values) -> np.ndarray:
        return self.origin + values["middle"] + np.multiply.outer(SIDES, values["duration"]) / 2

    def eclipse(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The cover and the depth, over (draw, epoch)."""
        values = {name: each[:, None] for name, each in values.items()}
        curve, depth = self.curve, values["depth"]
        shifts = curve.shifts[:, None]
        if curve.log_freq is not None:
            growth = np.expm1([values[f"{edge}_index"] * curve.log_freq for edge in EDGES])
            shifts = shifts + SIDES[:, None, None] * growth * values["duration"] / 2
            opacity = -np.log(np.maximum(1 - depth, _CLEAREST))
            depth = -np.expm1(-opacity * np.exp(values["opacity_index"] * curve.log_freq))
        turns = np.rint(curve.phase - self.origin - values["middle"])
        return cover(curve.phase - turns, self.edges(values), widths_of(values), shifts), depth

    def log_likelihood(self, draws: np.ndarray) -> np.ndarray:
        return self.filtered(values_at(draws))[0]

    def filtered(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """See `filter_fluxes`. Without a depth among `values` there is no eclipse."""
        from pulsemorph.tracking.analysis.eclipses.variability import filter_fluxes

        curve, habits = self.curve, np.column_stack([values[name] for name in HABITS])
        shares = np.ones((len(habits), len(curve)))
        variances = shares * curve.error**2
        if "depth" in values:
            covered, depth = self.eclipse(values)
            shares -= depth * covered
            variances += (2 * values["roughness"][:, None] * depth) ** 2 * covered * (1 - covered)
            variances += np.minimum(curve.missed, shares) ** 2 * (1 - shares)
        logs, off = np.empty(len(habits)), np.empty((3, len(curve)))
        filter_fluxes(curve.flux, curve.lag, shares, variances, habits, logs, off)
        return logs, off

    def without_eclipse(self) -> Posterior:
        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            values = values_at(draws)
            return self.filtered({name: values[name] for name in HABITS})[0]

        prior = np.zeros(len(PRIORS)), _mask(HABITS)
        return integrate(log_likelihood, prior, prior)

    def fit(self, middle: float, duration: float, depth: float) -> "Fit":
        """Everything, from a guess of the eclipse."""
        prior = np.zeros(len(PRIORS)), self._free([*HABITS, *OF_AN_ECLIPSE])
        mean, spread = prior[0].copy(), prior[1].copy()
        mean[PLACING] = placing(middle, duration)
        spread[PLACING] = _ROUGH_GUESS * leeway(middle, duration)
        # Started as a null, a dark run could stay one, and the eclipse would never be tried.
        mean[_DARKNESS], spread[_DARKNESS] = (depth_coordinate(depth), -0.5), (0.4, 0.7)
        excursions = [
            _behind_a_null(middle, duration, side, share) for side in SIDES for share in _HIDDEN
        ]
        return Fit(self, integrate(self.log_likelihood, prior, (mean, spread), excursions))

    def fit_like(self, other: "Fit", names: Iterable[str]) -> "Fit":
        """The `other`'s eclipse in a part of its data. Only its place and `names` may differ."""
        known, spread = other.posterior.mean, self._free(names)
        centre = np.where(spread * _mask(OF_AN_ECLIPSE) > 0, 0, known)
        room = leeway(float(other.values["middle"][0]), other.duration)
        centre[PLACING], spread[PLACING] = known[PLACING], _KINSHIP * room
        first = 0.7 * spread
        first[PLACING] = _ROUGH_GUESS * room
        return Fit(self, integrate(self.log_likelihood, (centre, spread), (known, first)))

    def _free(self, names: Iterable[str]) -> np.ndarray:
        return _mask([*names, *(() if self.curve.log_freq is None else BETWEEN_RECEIVERS)])


@dataclass(frozen=True, eq=False)
class Fit:
    """Each array of two is for ingress, then egress."""

    model: Model
    posterior: Posterior

    @property
    def curve(self) -> LightCurve:
        return self.model.curve

    @cached_property
    def values(self) -> Values:
        """One draw, which stands for all."""
        draws = values_at(self.posterior.draws)
        means = {n: np.array([self.posterior.weights @ draws[n]]) for n in OF_AN_ECLIPSE}
        return values_at(self.posterior.mean[None]) | means

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the two edges, the depth, and the two widths."""
        draws, model = values_at(self.posterior.draws), self.model
        rows = np.vstack([model.edges(draws), draws["depth"], widths_of(draws)])
        covariance = self.posterior.covariance_of(rows)
        # The prior draws a depth near 1 to exactly 1, but it is known no better than noise allows.
        least = 1 / (np.sum((self.cover / self.curve.error) ** 2) + 1)
        covariance[2, 2] = max(covariance[2, 2], least)
        return covariance

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @property
    def edges(self) -> np.ndarray:
        return self.model.edges(self.values)[:, 0]

    @property
    def widths(self) -> np.ndarray:
        return np.asarray(widths_of(values_at(self.posterior.draws)) @ self.posterior.weights)

    @property
    def duration(self) -> float:
        return float(self.values["duration"][0])

    @property
    def depth(self) -> float:
        return float(self.values["depth"][0])

    @property
    def middle(self) -> float:
        return float(self.edges.mean())

    @cached_property
    def cover(self) -> np.ndarray:
        return np.asarray(self.model.eclipse(self.values)[0][0])

    @cached_property
    def shares(self) -> np.ndarray:
        """Of each epoch's flux that the eclipse lets by."""
        return np.asarray(1 - self.cover * self.model.eclipse(self.values)[1][0])

    @cached_property
    def observed(self) -> np.ndarray:
        """Whether there are epochs near enough on both sides of each edge."""
        phase = np.sort(wrapped(self.curve.phase, self.middle))
        phase = np.concatenate([phase[-1:] - 1, phase, phase[:1] + 1])
        after = np.clip(np.searchsorted(phase, self.edges), 1, len(phase) - 1)
        return np.asarray(phase[after] - phase[after - 1] < THRESHOLDS.widest_gap * self.duration)

    @cached_property
    def off(self) -> np.ndarray:
        return off_chances(self.model, self.values)


def off_chances(model: Model, values: Values) -> np.ndarray:
    """The chance that each epoch is nulled or dimmed, given the epochs after it too."""
    before, chances, returning = np.clip(model.filtered(values)[1], 1e-12, 1 - 1e-12)
    returning /= 1 - chances
    lag, share = model.curve.lag, values["off_share"][0]
    for i in np.flatnonzero(lag > 0)[::-1]:
        stays = share + (1 - share) * np.exp(-lag[i] / values["off_time"][0])
        support = stays * chances[i] / before[i] + (1 - stays) * (1 - chances[i]) / (1 - before[i])
        chances[i - 1] = min(chances[i - 1] * support, 1)
    return np.asarray(chances + (1 - chances) * np.minimum(returning, 1))


def _behind_a_null(middle: float, duration: float, side: int, share: float) -> Excursion:
    """A null that adjoins an edge hides where that edge is, and how wide. The other one stays."""
    step, spreads = np.zeros(len(PRIORS)), np.zeros((2, len(PRIORS)))
    shorter = placing(middle - side * share * duration / 2, (1 - share) * duration)
    step[PLACING] = shorter - placing(middle, duration)
    step[_WIDTHS] = widening(-np.log1p(-share), -np.log1p(-share))
    spreads[0], spreads[1, _WIDTHS] = step / 2, widening(float(side < 0), float(side > 0))
    return Excursion(step, spreads)


def _mask(names: Iterable[str]) -> np.ndarray:
    return np.isin(list(PRIORS), list(names)) * 1.0
