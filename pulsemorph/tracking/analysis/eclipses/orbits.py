"""Each orbit's own edges, and their spread."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.eclipses.model import Fit
from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS

_SPREADS = np.linspace(0, 1, 300) ** 2  # in durations
_USUAL_SPREAD = 0.3  # the scale of their half-normal prior, where edges move at all
_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Orbits:
    """Arrays start with an axis for ingress and egress. An edge that an orbit lacks is NaN."""

    numbers: np.ndarray
    edges: np.ndarray
    errors: np.ndarray
    scatter: np.ndarray
    variance: np.ndarray  # that the scatter adds to the mean edges


def orbit_numbers(phase: np.ndarray, turns: np.ndarray, middle: float) -> np.ndarray:
    """From 1. `turns` is the date in orbital periods. An orbit is centred on the eclipse."""
    starts = turns - wrapped(phase, middle)
    if not np.isfinite(starts).all():
        return np.ones(len(phase), int)
    return np.asarray(np.rint(starts - starts.min()).astype(int) + 1)


def with_own_edges(fit: Fit, orbit: np.ndarray) -> tuple[Fit, Orbits]:
    """If the edges move, the fit is made again with each orbit's in their own place.

    `orbit` has a number for each epoch of the fit's light curve.
    """
    unshifted = fit.model
    for _ in range(_ROUNDS):
        numbers, edges, errors = _each_orbit(replace(fit, model=unshifted), orbit)
        shifts, scatter, variance = np.zeros((2, len(orbit))), np.full(2, np.nan), np.zeros(2)
        for side in np.flatnonzero(np.isfinite(edges).sum(axis=1) > 1):
            seen = np.isfinite(edges[side])
            scatter[side], variance[side], offsets = _spread(
                edges[side, seen], errors[side, seen], fit.duration
            )
            shifts[side] = (orbit[:, None] == numbers[seen]) @ offsets
        if not (shifts.any() or fit.curve.shifts.any()):
            break
        model = replace(unshifted, curve=replace(unshifted.curve, shifts=shifts))
        fit = model.fit(float(fit.values["middle"][0]), fit.duration, fit.depth)
    return fit, Orbits(numbers, edges, errors, scatter, variance)


def _each_orbit(fit: Fit, orbit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    near = np.abs(wrapped(fit.curve.phase - fit.middle, 0)) < 1.5 * fit.duration
    numbers = np.flatnonzero(np.bincount(orbit, near) >= THRESHOLDS.least_epochs)
    edges, errors = np.full((2, 2, len(numbers)), np.nan)
    for i, number in enumerate(numbers):
        own = fit
        if np.any(orbit != number):
            model = replace(fit.model, curve=fit.curve.only(orbit == number))
            own = model.fit_like(fit, ["softness", "lopsidedness"])
        edges[own.observed, i] = own.edges[own.observed]
        errors[own.observed, i] = own.errors[:2][own.observed]
    shown = np.isfinite(edges).any(axis=0)
    return numbers[shown], edges[:, shown], errors[:, shown]


def _spread(
    edges: np.ndarray, errors: np.ndarray, duration: float
) -> tuple[float, float, np.ndarray]:
    """The likeliest spread beyond the errors, the variance that it adds to the mean, and offsets.

    A few orbits measure a spread poorly. So where the edges do move, that variance is averaged
    over the spreads that they allow. Where they do not, the offsets are 0.
    """
    spreads = duration * _SPREADS
    weights = 1 / (errors**2 + spreads[:, None] ** 2)
    totals = weights.sum(axis=1)
    misses = edges - (weights @ edges / totals)[:, None]
    logs = (np.sum(np.log(weights) - weights * misses**2, axis=1) - np.log(totals)) / 2
    added, best = 1 / totals - 1 / totals[0], int(np.argmax(logs))
    prior = np.gradient(_SPREADS) * np.exp(-((_SPREADS / _USUAL_SPREAD) ** 2) / 2)
    likelihood = softmax(logs)
    if np.average(likelihood, weights=prior) < likelihood[0]:
        return float(spreads[best]), float(added[best]), np.zeros(len(edges))
    offsets = misses[best] * weights[best] * spreads[best] ** 2
    return float(spreads[best]), float(np.average(added, weights=prior * likelihood)), offsets
