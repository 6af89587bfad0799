"""The covariance of a fit in noise that is correlated between samples or channels."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.likelihood.subbands import Subbands, quantile, zero_where_masked
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.noise.harmonic import HarmonicNoise

_ON_PULSE = 0.02  # of the peak
_LEAST_OFF_PULSE = 0.25
_LEAST_SAMPLES = 32


def in_measured_noise(problem: Problem, errors: Errors) -> Errors:
    """With J the derivatives and N the noise, the scatter of a fit in white noise is Jᵀ N J."""
    if not isinstance(problem, SampleProblem) or not problem.options.measures_noise:
        return errors
    if problem.grid.samples < _LEAST_SAMPLES or problem.score_data:
        return errors
    model, axes = errors.model, errors.axes()
    coarse, bands = problem.coarsened(model.dm)
    residual = coarse.residual(model)
    noise = _noise_of(residual, _off_pulse(bands, residual))
    if not len(axes) or not (len(noise.modes) or (noise.variance > noise.white[:, None]).any()):
        return errors
    changes = (
        (coarse.residual(moved).values - residual.values) / share
        for moved, share in errors.nudges(problem.outline)
    )
    slopes = np.array([residual.harmonics(change).values for change in changes])
    filtered = slopes / noise.white[:, None]
    shared = np.einsum("rck,ack->ark", noise.modes.conj(), filtered)
    factor = _products(filtered * noise.variance - slopes, filtered) + _products(shared, shared)
    extra = axes.T @ factor @ axes
    raised = np.sqrt(1 + np.max(extra.diagonal() / (errors.covariance.diagonal() + 1e-300)))
    if not raised**2 > POLICY.nearly_white:
        return errors
    return replace(errors, covariance=errors.covariance + extra, raised_by_noise=float(raised))


def _off_pulse(data: Subbands, residual: Subbands) -> np.ndarray | None:
    """What the model misses of the pulse is not noise. None if too little else is left."""
    pulse = zero_where_masked(data.values - residual.values)
    pulse = np.abs(pulse - quantile(pulse, 0.1)[:, None])
    off = pulse <= _ON_PULSE * pulse.max(axis=1, keepdims=True)
    return off if off.mean() > _LEAST_OFF_PULSE else None


def _noise_of(residual: Subbands, off_pulse: np.ndarray | None) -> HarmonicNoise:
    """The gaps are filled with white noise, since zeros would make chance excesses look real."""
    used = np.isfinite(residual.values) & (True if off_pulse is None else off_pulse)
    count = np.maximum(used.sum(axis=1, keepdims=True), 1)
    values = np.where(used, residual.values, 0)
    filling = _unit_noise(used.shape) * residual.noise[:, None]
    values = np.where(used, values - values.sum(axis=1, keepdims=True) / count, filling)
    noise = residual.measured_noise(values)
    if noise.is_white:
        return noise
    noise = noise.without_lucky_channels()
    share, white = np.maximum(count / used.shape[1], _LEAST_OFF_PULSE), noise.white[:, None]
    variance = white + (noise.variance - white) / share
    return replace(noise, variance=variance, modes=noise.modes / np.sqrt(share))


@lru_cache(maxsize=2)
def _unit_noise(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(
        (first.reshape(len(first), -1).conj() @ second.reshape(len(second), -1).T).real
    )
