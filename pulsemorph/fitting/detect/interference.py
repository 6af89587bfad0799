"""Telling a pulse from interference that cleaning left in a few sub-bands."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect.detection import Detection, detect
from pulsemorph.fitting.likelihood.subbands import Subbands
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.samples import (
    LEAST_BANDS,
    LEAST_CELLS,
    likeness,
    narrow_bands,
    red_bands,
    slow_variance,
)
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.laws import GAIN
from pulsemorph.model.pulse import PulseModel

_ROUNDS = 6


def find_pulse(
    spectrum: Spectrum, options: Options, serial: bool, shape: PulseModel | None = None
) -> tuple[SampleProblem, Detection]:
    """Detect the pulse. If the best candidate comes from sub-bands that look like interference,
    leave those out and look again; the problem's `notes` then say so.
    """
    problem = SampleProblem.of(spectrum, options, serial)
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
        noise = np.where(left_out, np.nan, problem.true_noise)
        problem = SampleProblem.of(replace(spectrum, noise=noise), options, serial, (note,))
        detection = detect(problem, shape)
    return (
        fallback
        if fallback and 2 * fallback[1].prominence > detection.prominence
        else (problem, detection)
    )


def _suspect_channels(problem: SampleProblem, detection: Detection) -> tuple[np.ndarray, bool]:
    """The channels of sub-bands that stay far from white without the candidate, and whether
    that is certain. It is not where they are the pulse's whole band: it may just be complex.
    """
    coarse, fitted = detection.coarse, detection.fitted
    nothing = np.zeros(len(problem.grid.freq), bool), False
    if detection.dm_range is None or coarse.data.live_channels < LEAST_BANDS:
        return nothing
    group = problem.subband_plan(fitted.model.dm).group
    if fitted.signal < detection.white_threshold or group.max() >= coarse.data.live_channels:
        return nothing
    # Under free gains, a bright scintle leaves nothing that could be mistaken for interference.
    snr, residual = detection.subband_snr, coarse.residual(detection.with_gains)
    signal = coarse.data.null - fitted.sums.solution[:, 0]
    narrow, signal = narrow_interference(coarse, fitted.model, signal), signal[coarse.data.live]
    factors = red_bands(residual, np.inf)
    red = factors > POLICY.red_variance * np.median(factors)
    if narrow.any() and not _shows_in(snr[~narrow], factors[~narrow]):
        return narrow[group], True
    if signal[red].sum() > signal.sum() / 2 and not _shows_in(snr[~red], factors[~red]):
        return red[group], False
    harmful = _harmful_bands(residual, factors, snr)
    return (harmful[group], True) if harmful.mean() <= POLICY.most_harmful_share else nothing


def _shows_in(snr: np.ndarray, noise_factors: np.ndarray) -> bool:
    """Whether sub-bands with these S/N confirm the candidate by themselves."""
    return bool(snr.sum() > POLICY.confirming_snr * np.sqrt(noise_factors.sum()))


def _harmful_bands(residual: Subbands, factors: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Those whose wandering outweighs the pulse in them, and which the rest do not share."""
    slow, outweighs = slow_variance(residual), POLICY.outweighs_pulse * snr**2 / LEAST_CELLS
    harmful = factors > np.maximum(POLICY.red_variance**2 * np.median(factors), outweighs)
    worst = narrow_bands(
        np.maximum(slow - POLICY.red_variance * np.median(slow), 0), POLICY.very_narrow_share
    )
    harmful |= worst & (slow > np.maximum(POLICY.red_variance**2 * np.median(slow), outweighs))
    # What they share is the pulse's other components, which are still in the residuals.
    return (
        harmful & (likeness(residual, ~harmful) < POLICY.shared_with_band)
        if harmful.any()
        else harmful
    )


def narrow_interference(coarse: SampleProblem, model: PulseModel, fall: np.ndarray) -> np.ndarray:
    """The few live sub-bands, if any, that hold nearly all this `fall` in χ² and stay restless."""
    fall = fall[coarse.data.live]
    if (suspect := narrow_bands(fall, POLICY.narrow_share)).any():
        free = model if model.spectrum.free_amplitudes else model.with_parts(spectrum=GAIN)
        variance = slow_variance(coarse.residual(free))
        suspect &= variance > POLICY.red_variance * np.median(variance)
    return suspect & (fall[suspect].sum() > POLICY.narrow_share * fall.sum())
