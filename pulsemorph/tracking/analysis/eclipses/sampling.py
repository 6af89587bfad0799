"""Integrating a posterior by adaptive importance sampling.

An edge can be sharper than the gaps between epochs, and a dark run can be a null. So the posterior
has cliffs and plateaus, and its curvature at a peak says little. Each round draws from a Student's
t that is fitted to all draws so far, and each draw is weighted against the mixture of all rounds
(Cornuet et al. 2012). The target moves from the first guess to the posterior as fast as the draws
can follow. The draws are seeded, so a result repeats.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_DRAWS, _MOST_ROUNDS = 192, 48
_FREEDOM = 10
_TO_ADAPT, _TO_FINISH = 3.0, 150.0  # effective draws: for each dimension, and in all
_STRIDES = 2.0 ** -np.arange(0, 16, 0.5)


@dataclass(frozen=True, eq=False)
class Posterior:
    draws: np.ndarray
    weights: np.ndarray
    log_evidence: float

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.weights @ self.draws)

    def covariance_of(self, values: np.ndarray) -> np.ndarray:
        """Of quantities (rows) that have a value for each draw."""
        away = values - (values @ self.weights)[:, None]
        return np.asarray((away * self.weights) @ away.T)


class Excursion(NamedTuple):
    step: np.ndarray  # from the peak
    spreads: np.ndarray  # rows of directions in which the plateau is broader than the peak


class _StudentT:
    def __init__(self, mean: np.ndarray, scale: np.ndarray) -> None:
        self.mean, self.scale, self._root = mean, scale, np.linalg.cholesky(scale)
        self._whitening, self._power = np.linalg.inv(self._root).T, (_FREEDOM + len(mean)) / 2
        self._log_peak = math.lgamma(self._power) - math.lgamma(_FREEDOM / 2)
        self._log_peak -= np.log(self._root.diagonal() * math.sqrt(_FREEDOM * math.pi)).sum()

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        steps = rng.standard_normal((_DRAWS // 2, len(self.mean))) @ self._root.T
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (len(steps), 1)))
        return np.asarray(self.mean + np.concatenate([steps, -steps]))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        white = (points - self.mean) @ self._whitening
        distance = np.einsum("ij,ij->i", white, white)
        return np.asarray(self._log_peak - self._power * np.log1p(distance / _FREEDOM))


def integrate(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    prior: tuple[np.ndarray, np.ndarray],
    guess: tuple[np.ndarray, np.ndarray],
    excursions: Sequence[Excursion] = (),
) -> Posterior:
    """`prior` and `guess` are means and spreads. A coordinate with no prior spread is held.

    Once a peak is found, a round looks for a plateau beside it at each of `excursions`.
    """
    untried = list(excursions)
    rng, free = np.random.default_rng(0), prior[1] > 0
    centre, spread = prior[0][free], prior[1][free]

    def with_held(points: np.ndarray) -> np.ndarray:
        whole = np.tile(prior[0], (len(points), 1))
        whole[:, free] = points
        return whole

    proposals = [_StudentT(guess[0][free], np.diag(guess[1][free] ** 2))]
    shape = proposals[0].scale
    points, log_posterior = np.empty((0, free.sum())), np.empty(0)
    log_guess, log_mixture, progress = np.empty(0), np.empty(0), 0.0
    for _ in range(_MOST_ROUNDS):
        latest = proposals[-1]
        new = latest.draw(rng)
        log_prior = -np.sum(((new - centre) / spread) ** 2 + np.log(2 * np.pi * spread**2), 1) / 2
        densities = np.array([each.log_density(new) for each in proposals])
        log_mixture = np.logaddexp(log_mixture, latest.log_density(points))
        log_mixture = np.append(log_mixture, _log_sum(densities))
        log_posterior = np.append(log_posterior, log_prior + log_likelihood(with_held(new)))
        points, log_guess = np.concatenate([points, new]), np.append(log_guess, densities[0])
        start, gain = log_guess - log_mixture, log_posterior - log_guess
        progress = _furthest(start, gain, progress, _TO_ADAPT * len(centre) + 10)
        weights = _normalised(start + progress * gain)
        effective = 1 / (weights @ weights)
        if progress == 1 and effective > _TO_FINISH and not untried:
            break
        mean = weights @ points
        scale = ((points - mean).T * weights) @ (points - mean)
        # A few draws give too thin a shape, so the last one keeps a say.
        say = len(centre) / (len(centre) + 2 * effective)
        scale = shape = (1 - say) * scale + say * shape
        if progress == 1 and effective > _TO_FINISH / 2 and untried:
            step, spreads = (each[..., free] for each in untried.pop())
            mean, scale = mean + step, shape + spreads.T @ spreads
        proposals.append(_StudentT(mean, scale))
    log_weights = log_posterior - log_mixture
    log_evidence = float(_log_sum(log_weights)) - math.log(_DRAWS)
    return Posterior(with_held(points), _normalised(log_weights), log_evidence)


def _furthest(start: np.ndarray, gain: np.ndarray, progress: float, needed: float) -> float:
    """How far from the guess (0) to the posterior (1) leaves the `needed` effective draws."""
    for trial in progress + (1 - progress) * _STRIDES:
        weights = _normalised(start + trial * gain)
        if needed * (weights @ weights) < 1:
            return float(trial)
    return progress


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -200))
    return np.asarray(weights / weights.sum())


def _log_sum(logs: np.ndarray) -> np.ndarray:
    most = logs.max(axis=0)
    return np.asarray(most + np.log(np.exp(logs - most).sum(axis=0)))
