"""Fluences and channel amplitudes, with errors that include those of the shape."""

from dataclasses import replace
from typing import Any

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.solve.problem import Model, Problem, Trial
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import AREA, ARRIVAL, SIGMA, TAU, rows

_NUDGE = 0.1


def measure_fluence(problem: Problem, trial: Trial, errors: Errors) -> dict[str, Any]:
    """The result's fluences and channel amplitudes, by name."""
    values = _areas(problem, trial, errors)
    return {
        name: v * (problem.area_share if "fluence" in name else 1) for name, v in values.items()
    }


def _areas(problem: Problem, trial: Trial, errors: Errors) -> dict[str, Any]:
    theta, ref_freq, live = trial.theta, problem.sampling.ref_freq, problem.data.live
    each = rows(theta)
    if trial.model.spectrum == "rpl":
        freq = problem.full_grid.freq
        spectra, x = np.exp(par.log_spectra(theta, freq, ref_freq)), np.log(freq / ref_freq)
        slope = np.zeros(len(theta))
        rows(slope)[:, :ARRIVAL] = np.mean([spectra, spectra * x, spectra * x * x], axis=2).T
        fluence = np.exp(np.clip(each[:, AREA], -700, 700))
        return {
            "fluence": fluence,
            "fluence_err": fluence * rows(errors.sigma)[:, AREA],
            "mean_fluence": rows(slope)[:, AREA].sum(),
            "mean_fluence_err": errors.spread(slope[None])[0],
        }

    def band_means(fluence: np.ndarray) -> np.ndarray:
        means = fluence[:, live].mean(axis=1)
        return np.append(means, means.sum())

    fluence, sigma = _channel_fluence(problem, trial.model, trial.sums.solution)
    means = band_means(fluence)
    total = sigma.sum(axis=0) if trial.model.spectrum == "gain" else np.linalg.norm(sigma, axis=0)
    variance = (np.vstack([sigma, total])[:, live] ** 2).sum(axis=1) / live.sum() ** 2
    # The amplitudes follow the shape, so add how far they move along each axis of its errors.
    for axis in errors.axes():
        moved = replace(trial.model, theta=theta + _NUDGE * axis)
        if moved.theta[TAU] < 0 or rows(moved.theta)[:, SIGMA].min() <= 0:
            moved = replace(moved, theta=np.where(theta * moved.theta < 0, theta, moved.theta))
        shifted = _channel_fluence(problem, moved, problem.value(moved).solution)[0]
        variance += ((band_means(shifted) - means) / _NUDGE) ** 2
    unit = np.exp(par.log_unit_area(theta[TAU], each[:, SIGMA]))[:, None]
    return {
        "fluence": means[:-1],
        "fluence_err": np.sqrt(variance[:-1]),
        "mean_fluence": means[-1],
        "mean_fluence_err": np.sqrt(variance[-1]),
        "channel_amplitude": fluence / unit,
        "channel_amplitude_err": sigma / unit,
    }


def _channel_fluence(
    problem: Problem, model: Model, solution: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's area in each channel, and its error with the shape held."""
    linear = solution[:, 1:].reshape(len(solution), 2, -1)[:, :, int(problem.data.baseline) :]
    logs = par.log_spectra(model.theta, problem.grid.freq, problem.sampling.ref_freq)
    spectra = np.where(problem.data.live, np.exp(np.minimum(logs, 300)), np.nan)
    return linear[:, 0].T * spectra, np.sqrt(linear[:, 1].T) * spectra
