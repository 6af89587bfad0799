"""Telling a pulse from interference that cleaning left in a few sub-bands."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pulsemorph.fitting.detect.detection import Detection, detect
from pulsemorph.fitting.detect.residuals import (
    LEAST_BANDS,
    LEAST_CELLS,
    likeness,
    narrow_bands,
    red_bands,
    slow_variance,
)
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.solve.problem import Model, Problem
from pulsemorph.fitting.solve.subbands import Coarse
from pulsemorph.model.parameters import ARRIVAL, DM, rows

_ROUNDS = 6
_RED = 3.0
_CONFIRMED = 6.0
_OUTWEIGHS = 2.0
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
    return (
        fallback
        if fallback and 2 * fallback[1].prominence > detection.prominence
        else (problem, detection)
    )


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
    # Under free gains, a bright scintle leaves nothing that could be mistaken for interference.
    model = replace(trial.model, spectrum="gain", theta=trial.theta.copy())
    rows(model.theta)[:, :ARRIVAL] -= rows(model.theta)[0, :ARRIVAL]
    solution, residual = coarse.value(model).solution[coarse.data.live], coarse.residual(model)
    snr = solution[:, 1 + coarse.data.baseline] / np.sqrt(solution[:, -1] + 1e-300)
    signal = coarse.data.null - trial.sums.solution[:, 0]
    narrow, signal = narrow_interference(coarse, trial.model, signal), signal[coarse.data.live]
    factors = red_bands(residual, np.inf)
    red = factors > _RED * np.median(factors)
    if narrow.any() and not _shows_in(snr[~narrow], factors[~narrow]):
        return narrow[group], True
    if signal[red].sum() > signal.sum() / 2 and not _shows_in(snr[~red], factors[~red]):
        return red[group], False
    harmful = _harmful_bands(residual, factors, snr)
    return (harmful[group], True) if harmful.mean() <= 0.25 else nothing


def _shows_in(snr: np.ndarray, noise_factors: np.ndarray) -> bool:
    """Whether sub-bands with these S/N confirm the candidate by themselves."""
    return bool(snr.sum() > _CONFIRMED * np.sqrt(noise_factors.sum()))


def _harmful_bands(residual: Coarse, factors: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Those whose wandering outweighs the pulse in them, and which the rest do not share."""
    slow, outweighs = slow_variance(residual), _OUTWEIGHS * snr**2 / LEAST_CELLS
    harmful = factors > np.maximum(_RED**2 * np.median(factors), outweighs)
    worst = narrow_bands(np.maximum(slow - _RED * np.median(slow), 0), 0.9)
    harmful |= worst & (slow > np.maximum(_RED**2 * np.median(slow), outweighs))
    # What they share is the pulse's other components, which are still in the residuals.
    return harmful & (likeness(residual, ~harmful) < 0.5) if harmful.any() else harmful


def narrow_interference(coarse: Problem, model: Model, gain: np.ndarray) -> np.ndarray:
    """The few live sub-bands, if any, that hold nearly all this `gain` in χ² and stay restless."""
    gain = gain[coarse.data.live]
    if (suspect := narrow_bands(gain, _NEARLY_ALL)).any():
        free = replace(model, spectrum="gain") if model.spectrum == "rpl" else model
        variance = slow_variance(coarse.residual(free))
        suspect &= variance > _RED * np.median(variance)
    return suspect & (gain[suspect].sum() > _NEARLY_ALL * gain.sum())
