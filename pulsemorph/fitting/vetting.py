"""Telling a pulse from interference that cleaning left in a few sub-bands."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pulsemorph.fitting.detection import Detection, detect
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.problem import Model, Problem
from pulsemorph.fitting.residuals import (
    LEAST_BANDS,
    LEAST_CELLS,
    narrow_bands,
    red_bands,
    slow_variance,
)
from pulsemorph.model.parameters import ARRIVAL, DM, SIGMA, rows

_ROUNDS = 6
_RED = 3.0
_NEARLY_ALL = 0.7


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
            "To keep them, give a guess of arrival_time, which turns this check off."
        )
        noise = np.where(left_out, np.nan, problem.data.noise)
        problem = Problem.of(da, options, serial, noise, (note,))
        detection = detect(problem, shape)
        if fallback and _same_pulse(fallback[1], detection):
            return fallback
    return (
        fallback
        if fallback and fallback[1].prominence > detection.prominence
        else (problem, detection)
    )


def _same_pulse(first: Detection, second: Detection) -> bool:
    """If it is still there without the suspect sub-bands, they were only its brightest part."""
    before, after = (rows(detection.trial.theta)[0] for detection in (first, second))
    narrow, wide = np.sort([before[SIGMA], after[SIGMA]]) + first.coarse.grid.step
    span = first.coarse.grid.span
    gap = abs((after[ARRIVAL] - before[ARRIVAL] + span / 2) % span - span / 2)
    return bool(second.found and gap < 2 * narrow and wide < 3 * narrow)


def _suspect_channels(problem: Problem, detection: Detection) -> tuple[np.ndarray, bool]:
    """The channels of sub-bands that stay far from white without the candidate, and whether
    that is certain. It is not where they are the pulse's whole band: it may just be complex.
    """
    coarse, trial = detection.coarse, detection.trial
    nothing = np.zeros(len(problem.grid.freq), bool), False
    if detection.dm_range is None or coarse.data.live_channels < LEAST_BANDS:
        return nothing
    group = problem.stacking(trial.theta[DM]).group
    if trial.signal < detection.white_threshold or group.max() >= coarse.data.live_channels:
        return nothing
    signal = coarse.data.null - trial.sums.solution[:, 0]
    if (narrow := narrow_interference(coarse, trial.model, signal)).any():
        return narrow[group], True
    # Under free gains, a bright scintle leaves nothing that could be mistaken for interference.
    model = replace(trial.model, spectrum="gain")
    residual, signal = coarse.residual(model), signal[coarse.data.live]
    own = (coarse.data.null - coarse.value(model).solution[:, 0])[coarse.data.live]
    factors = red_bands(residual, np.inf)
    red = factors > _RED * np.median(factors)
    if signal[red].sum() > signal.sum() / 2:
        return red[group], False
    # Wherever the wandering outweighs the pulse, the sub-band can only do harm.
    harmful = (factors > _RED**2 * np.median(factors)) & (LEAST_CELLS * factors > own)
    slow = slow_variance(residual)
    excess = np.maximum(slow - _RED * np.median(slow), 0)
    if (worst := narrow_bands(excess, 0.9)).any():
        harmful |= worst & (slow > _RED**2 * np.median(slow)) & (LEAST_CELLS * slow > own)
    return (harmful[group], True) if harmful.mean() <= 0.25 else nothing


def narrow_interference(coarse: Problem, model: Model, gain: np.ndarray) -> np.ndarray:
    """The few live sub-bands, if any, that hold nearly all this `gain` in χ² and stay restless."""
    gain = gain[coarse.data.live]
    if (suspect := narrow_bands(gain, _NEARLY_ALL)).any():
        free = replace(model, spectrum="gain") if model.spectrum == "rpl" else model
        variance = slow_variance(coarse.residual(free))
        suspect &= variance > _RED * np.median(variance)
    return suspect & (gain[suspect].sum() > _NEARLY_ALL * gain.sum())
