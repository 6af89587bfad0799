"""Telling a pulse from interference that cleaning left in a few sub-bands."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.detection import Detection, detect
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.problem import Model, Problem
from pulsemorph.fitting.residuals import red_bands, slow_variance
from pulsemorph.model.parameters import DM

_ROUNDS = 6
_RED = 3.0
_LEAST_BANDS = 24
_NEARLY_ALL = 0.7
_NARROW = 3  # sub-bands


def find_pulse(
    da: xr.DataArray, options: Options, serial: bool, shape: np.ndarray | None = None
) -> tuple[Problem, Detection]:
    """Detect the pulse. If the best candidate comes from sub-bands that look like interference,
    leave those out and look again; the problem's `notes` then say so.
    """
    problem = Problem.of(da, options, serial)
    detection = detect(problem, shape)
    live, freq, fallback = problem.data.live, problem.grid.freq, None
    for _ in range(_ROUNDS):
        suspect, certain = _suspect_channels(problem, detection)
        left_out = live & (suspect | ~problem.data.live)
        if not suspect.any() or left_out.sum() > live.sum() / 2:
            break
        if detection.found and not certain:
            fallback = fallback or (problem, detection)
        note = (
            f"{left_out.sum()} channels between {freq[left_out][0]:.6g} and "
            f"{freq[left_out][-1]:.6g} MHz look like interference and were left out. "
            "A guess of arrival_time keeps them."
        )
        noise = np.where(left_out, np.nan, problem.data.noise)
        problem = Problem.of(da, options, serial, noise, (note,))
        detection = detect(problem, shape)
    return fallback if fallback and fallback[1].excess > detection.excess else (problem, detection)


def _suspect_channels(problem: Problem, detection: Detection) -> tuple[np.ndarray, bool]:
    """Sub-bands that hold most of the candidate, yet are still far from white without it.

    A complex pulse leaves such residuals too, so they are certain only if they are very few.
    """
    coarse, trial = detection.coarse, detection.trial
    nothing = np.zeros(len(problem.grid.freq), bool), False
    if detection.dm_range is None or coarse.data.live_channels < _LEAST_BANDS:
        return nothing
    group = problem.stacking(trial.theta[DM]).group
    if trial.signal < detection.white_threshold or group.max() >= coarse.data.live_channels:
        return nothing
    signal = coarse.data.null - trial.sums.solution[:, 0]
    if (narrow := narrow_interference(coarse, trial.model, signal)).any():
        return narrow[group], True
    factors, signal = red_bands(coarse.residual(trial.model), np.inf), signal[coarse.data.live]
    red = factors > _RED * np.median(factors)
    return (red[group], False) if signal[red].sum() > signal.sum() / 2 else nothing


def narrow_interference(coarse: Problem, model: Model, gain: np.ndarray) -> np.ndarray:
    """The few live sub-bands, if any, that hold nearly all this `gain` in χ² and stay restless."""
    gain = gain[coarse.data.live]
    suspect = gain >= np.sort(gain)[-_NARROW:][0]
    if len(gain) >= _LEAST_BANDS and gain[suspect].sum() > _NEARLY_ALL * gain.sum():
        variance = slow_variance(coarse.residual(model))
        suspect &= variance > _RED * np.median(variance)
        return suspect & (gain[suspect].sum() > _NEARLY_ALL * gain.sum())
    return np.zeros(len(gain), bool)
