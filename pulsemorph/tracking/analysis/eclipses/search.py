"""Whether a light curve has an eclipse: the odds of the model with one against that without."""

from dataclasses import dataclass

import numpy as np

from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.eclipses.curve import LightCurve
from pulsemorph.tracking.analysis.eclipses.model import SIDES, Fit, Model, Values, off_chances
from pulsemorph.tracking.analysis.eclipses.parameters import HABITS, values_at
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS

_MIDDLES, _DURATIONS = np.arange(-100, 100) / 200, np.geomspace(0.015, 0.8, 72)
_ALIKE = 0.2  # of the duration
_AS_DARK = 0.05  # of the flux
_PLACES_IN_AN_ORBIT = 10.0  # for an eclipse, if conjunction is not known


@dataclass(frozen=True, eq=False)
class Finding:
    """`fit` is None unless an eclipse is shown."""

    curve: LightCurve
    fit: Fit | None
    log_odds: float
    seen_through: bool  # whether the pulsar is seen at conjunction
    off_otherwise: np.ndarray  # each epoch's chance of being off, if there is no eclipse

    @property
    def ruled_out(self) -> bool:
        return self.fit is None and self.seen_through and self.log_odds < 0

    @property
    def off(self) -> np.ndarray:
        return self.fit.off if self.fit else self.off_otherwise


def search(curve: LightCurve, conjunction: float, plasma: float = 0.0) -> Finding:
    """`plasma` is the logarithm of the odds that excess DM gives."""
    if len(curve) < THRESHOLDS.least_epochs:
        return Finding(curve, None, np.nan, False, np.zeros(len(curve)))
    known = bool(np.isfinite(conjunction))
    darkest = _dark_stretches(curve, conjunction if known else 0.0, anywhere=True)[0]
    model = Model(curve, conjunction if known else darkest[0])
    steady = model.without_eclipse()
    values = values_at(steady.mean[None])
    habits = {name: values[name] for name in HABITS}
    rival = steady.log_evidence + (0 if known else np.log(_PLACES_IN_AN_ORBIT))

    def odds(fit: Fit) -> float:
        by_flux = fit.posterior.log_evidence - rival
        if fit.depth < THRESHOLDS.least_depth:
            return min(by_flux, -1.0)
        return by_flux + plasma * (by_flux > 0 and fit.edges[0] < conjunction < fit.edges[1])

    guesses = _guesses(model)
    # The orbit may be wrong, and the eclipse elsewhere.
    guesses += [darkest] * bool(known and abs(darkest[0]) > darkest[1] / 2)
    best = max((model.fit(*guess) for guess in guesses), key=odds)
    shown = odds(best) > np.log(THRESHOLDS.shown_odds)
    seen = not known or _is_seen_through(model, values, habits)
    return Finding(
        curve, best if shown else None, float(odds(best)), seen, off_chances(model, habits)
    )


def _is_seen_through(model: Model, values: Values, habits: Values) -> bool:
    """Whether there is flux at conjunction, and even the shortest total eclipse is ruled out.

    The odds alone would not do: a deep fade can fit dark epochs a little better than an eclipse.
    """
    curve = model.curve
    near = np.abs(wrapped(curve.phase - model.origin, 0)) < THRESHOLDS.shortest / 2
    if not np.sum(curve.flux[near] / curve.error[near]) > THRESHOLDS.errors * np.sqrt(near.sum()):
        return False
    shortest = {"middle": 0.0, "duration": THRESHOLDS.shortest, "depth": 1.0}
    shortest |= {"softness": -3.0, "lopsidedness": 0.0}
    eclipsed = values | {name: np.array([value]) for name, value in shortest.items()}
    against = model.filtered(habits)[0][0] - model.filtered(eclipsed)[0][0]
    return bool(against > np.log(THRESHOLDS.seen_odds))


def _guesses(model: Model) -> list[np.ndarray]:
    """Where the fits start: the plainest dark stretch, and the longest of the very darkest.

    The plainest can be a long fade, or take in several nulls.
    """
    stretches = _dark_stretches(model.curve, model.origin, anywhere=False)
    _, duration, depth = stretches.T
    floor = depth[duration > THRESHOLDS.shortest].max() - _AS_DARK
    plainest, darkest = stretches[0], stretches[np.argmax(duration * (depth > floor))]
    alike = np.all(np.abs(plainest - darkest)[:2] < _ALIKE * plainest[1])
    return [plainest] if alike else [plainest, darkest]


def _dark_stretches(curve: LightCurve, origin: float, anywhere: bool) -> np.ndarray:
    """Rows of middle, duration and depth: the darkest of each duration, the plainest first.

    They hold `origin`, unless they may lie `anywhere`.
    """
    phase = wrapped(curve.phase - origin, 0)
    order, weights = np.argsort(phase), 1 / (curve.error**2 + 0.2**2)
    turns = np.concatenate([phase[order] + lap for lap in (-1, 0, 1)])
    ends = np.searchsorted(turns, _MIDDLES + np.multiply.outer(SIDES, _DURATIONS)[..., None] / 2)

    def summed(values: np.ndarray) -> np.ndarray:
        sums = np.append(0, np.cumsum(np.tile((weights * values)[order], 3)))
        return np.asarray(sums[ends[1]] - sums[ends[0]])

    # In the logarithm, darkness stands out from fades, and bright scintles count little.
    dimness = -np.log(np.maximum(curve.flux + 4 * np.median(curve.error) + 0.02, 0.02))
    weight = summed(np.ones(len(curve))) + 1e-9
    outside = np.maximum(1 - weight / weights.sum(), 0.1)
    scores = summed(dimness - np.average(dimness, weights=weights)) / np.sqrt(weight * outside)
    scores[(np.abs(_MIDDLES) >= _DURATIONS[:, None] / 2) & (not anywhere)] = -np.inf
    rows = np.argsort(-scores.max(axis=1).round(6), kind="stable")
    best = scores.round(6).argmax(axis=1)[rows]
    depth = (summed(1 - curve.flux) / weight)[rows, best]
    return np.column_stack([_MIDDLES[best], _DURATIONS[rows], depth])
