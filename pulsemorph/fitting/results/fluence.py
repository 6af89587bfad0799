"""Fluences and channel amplitudes, with errors that include those of the shape."""

from typing import Any

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.solve.problem import FittedModel, Problem
from pulsemorph.model.laws import RUNNING_POWER_LAW
from pulsemorph.model.laws.base import Frequencies
from pulsemorph.model.pulse import PulseModel


def measure_fluence(problem: Problem, fitted: FittedModel, errors: Errors) -> dict[str, Any]:
    """The result's fluences and channel amplitudes, by name."""
    measure = _of_free_amplitudes if fitted.model.spectrum.free_amplitudes else _of_smooth_spectra
    values = measure(problem, fitted, errors)
    return {
        name: v * (problem.area_share if "fluence" in name else 1) for name, v in values.items()
    }


def _of_smooth_spectra(problem: Problem, fitted: FittedModel, errors: Errors) -> dict[str, Any]:
    model, grid = fitted.model, problem.full_grid
    spectra, slope = np.exp(model.log_spectra(grid.freq)), np.zeros(len(model.theta))
    for name, by in model.spectrum.slopes(
        model.values, Frequencies.of(grid, model.ref_freq)
    ).items():
        each = (spectra * by).mean(axis=1)
        slope[model.place(name)] += each.sum() if model.parameters[name].shared else each
    fluence = np.exp(np.clip(model["log_fluence"], -700, 700))
    return {
        "fluence": fluence,
        "fluence_err": fluence * errors["log_fluence"],
        "mean_fluence": spectra.mean(axis=1).sum(),
        "mean_fluence_err": errors.spread(slope[None])[0],
    }


def _of_free_amplitudes(problem: Problem, fitted: FittedModel, errors: Errors) -> dict[str, Any]:
    model, live = fitted.model, problem.data.live
    fluence, sigma = _channel_fluence(problem, model, fitted.sums.solution)
    means, weights = (
        _band_means(fluence, live),
        np.nan_to_num(_spectra(problem, model)) / live.sum(),
    )
    if model.spectrum.relative:
        sums = np.vstack([weights, weights.sum(axis=0)])[:, None]
    else:
        sums = np.concatenate([np.eye(len(weights))[..., None] * weights, weights[None]])
    variance = np.array([fitted.sums.variance_of(each) for each in sums])
    # The amplitudes follow the shape, so add how far they move along each axis of its errors.
    rough = problem.rough_copy(fitted)

    def rough_means(model: PulseModel) -> np.ndarray:
        return _band_means(
            _channel_fluence(rough, model, rough.value(model).solution)[0], rough.data.live
        )

    unmoved = means if rough.data is problem.data else rough_means(model)
    for moved, share in errors.nudges_of_the_shape(problem.outline):
        variance += ((rough_means(moved) - unmoved) / share) ** 2
    unit = np.exp(model.log_unit_fluence)[:, None]
    return {
        "fluence": means[:-1],
        "fluence_err": np.sqrt(variance[:-1]),
        "mean_fluence": means[-1],
        "mean_fluence_err": np.sqrt(variance[-1]),
        "channel_amplitude": fluence / unit,
        "channel_amplitude_err": sigma / unit,
    }


def _band_means(fluence: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Of each component, and then of all."""
    means = fluence[:, live].mean(axis=1)
    return np.append(means, means.sum())


def _channel_fluence(
    problem: Problem, model: PulseModel, solution: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's area in each channel, and its error with the shape held."""
    linear = solution[:, 1:].reshape(len(solution), 2, -1)[:, :, int(problem.data.baseline) :]
    spectra = _spectra(problem, model)
    return linear[:, 0].T * spectra, np.sqrt(linear[:, 1].T) * spectra


def _spectra(problem: Problem, model: PulseModel) -> np.ndarray:
    logs = model.log_spectra(problem.grid.freq)
    return np.where(problem.data.live, np.exp(np.minimum(logs, 300)), np.nan)


def least_fluence(problem: Problem, shape: PulseModel, threshold: float) -> float:
    """The fluence at which this pulse, with a flat spectrum, would be detected 95% of the time."""
    grid = problem.full_grid
    model = shape.with_parts(spectrum=RUNNING_POWER_LAW).delayed(grid.start.mean() + grid.span / 2)
    signal = problem.slopes(model, model.mask("log_fluence")).gauss_newton.sum()
    per_snr = np.exp(model.log_spectra(grid.freq)).mean(axis=1).sum() / np.sqrt(signal)
    return float((np.sqrt(threshold) + 1.645) * per_snr * problem.area_share)
