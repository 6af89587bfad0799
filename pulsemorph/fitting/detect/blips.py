"""Interference that is confined in both time and frequency. Only its own samples are masked."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.likelihood.samples import MOST_SAMPLES_HELD
from pulsemorph.fitting.likelihood.subbands import Subbands
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.samples import LEAST_BANDS
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.spectrum import Spectrum

Blip = tuple[float, float, int, int]
"""Its lowest and highest channels in MHz, its first sample, and the sample after its last."""

_LENGTHS = 1, 3, 7, 15  # each is one more than twice the last
_NEIGHBOURS = (
    np.array([1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1]) / 8
)  # sub-bands, but not the adjacent ones
_ALONG_TIME = np.ones((1, 3), bool)
_AROUND = np.arange(9).reshape(3, 3) != 4


def find_blips(spectrum: Spectrum, problem: SampleProblem, detection: Detection) -> list[Blip]:
    if not (detection.is_outvoted or _has_bright_patch(detection.residual)):
        return []
    hot = []
    if spectrum.values.size <= MOST_SAMPLES_HELD and problem.data.live_channels >= LEAST_BANDS:
        hot = _hot_samples(spectrum, problem)
    return hot + _patches(problem, detection)


def _hot_samples(spectrum: Spectrum, problem: SampleProblem) -> list[Blip]:
    """Single samples far above their neighbours, at times when the band shows no pulse."""
    data = problem.data
    snr = (np.asarray(spectrum.values) - data.level[:, None]) / problem.true_noise[:, None]
    snr = np.nan_to_num(snr, posinf=0, neginf=0)
    around = ndimage.maximum_filter(snr, footprint=_AROUND, mode="constant")
    hot = (snr > POLICY.hot_snr) & (
        around < np.maximum(POLICY.blip_shown_snr, POLICY.blip_shared * snr)
    )
    hot &= np.minimum(snr, POLICY.blip_shown_snr - 1).sum(axis=0) < POLICY.blip_shown_snr * np.sqrt(
        data.live_channels
    )
    if hot.mean() > POLICY.most_hot_share:
        return []
    freq = spectrum.grid.freq
    return [(freq[row], freq[row], int(at), int(at) + 1) for row, at in np.argwhere(hot)]


def _patches(problem: SampleProblem, detection: Detection) -> list[Blip]:
    """Bright patches of one or two sub-bands, which no other part of the band shows."""
    coarse, model = detection.coarse, detection.fitted.model
    group = problem.subband_plan(model.dm).group
    if coarse.data.live_channels < LEAST_BANDS or group.max() + 1 != coarse.data.live_channels:
        return []
    # The pulse is left in, so that its own scintles are seen to be shared with the band.
    bands = coarse.coarsened(model.dm)[1]
    whitened = bands.values / bands.noise[:, None]
    whitened = np.nan_to_num(
        whitened - np.ma.median(np.ma.masked_invalid(whitened), 1).data[:, None]
    )
    on_pulse = _on_pulse(whitened, detection) & (not detection.is_outvoted)
    blips = np.zeros(whitened.shape, bool)
    for length in _LENGTHS:
        snr = ndimage.uniform_filter1d(whitened, length, mode="constant") * np.sqrt(length)
        near = ndimage.convolve1d(snr, _NEIGHBOURS, axis=0, mode="mirror")
        typical = np.maximum(1.48 * np.median(np.abs(snr), axis=1, keepdims=True), 1)
        others = snr.sum(axis=0) - ndimage.uniform_filter1d(snr, 3, axis=0) * 3
        shared = on_pulse | (others > POLICY.blip_shown_snr * len(snr) ** 0.5)
        # The flank of a bright scintle stands alone too, but runs on into what the band shares.
        shared = ndimage.binary_propagation(
            shared, _ALONG_TIME, shared | (snr > POLICY.blip_shown_snr * typical)
        )
        alone = (snr > POLICY.blip_snr * typical) & (near < POLICY.blip_shared * snr) & ~shared
        if alone.any():
            blips |= ndimage.maximum_filter1d(alone, 2 * length + 1)
            whitened = np.where(blips, 0, whitened)
    if not 0 < blips.mean() < POLICY.most_blip_share:
        return []
    found, shift = [], problem.subband_plan(model.dm).shift
    for rows, samples in ndimage.find_objects(ndimage.label(blips)[0]):
        inside = (group >= rows.start) & (group < rows.stop) & problem.data.live
        freq, margin = problem.grid.freq[inside], int(np.abs(shift[inside]).max())
        found.append((freq[0], freq[-1], max(samples.start - margin, 0), samples.stop + margin))
    return found


def _has_bright_patch(residual: Subbands) -> bool:
    """A quick look, which errs on the side of yes."""
    whitened, reach = residual.whitened, max(_LENGTHS) // 2
    boxes = np.zeros((len(whitened), whitened.shape[1] + 2 * reach))
    boxes[:, reach:-reach] = whitened
    samples = boxes = boxes.ravel()
    # Each box is two of the one before, with a sample between them.
    for length in _LENGTHS:
        if half := length // 2:
            boxes = boxes[: -half - 1] + samples[half:-half] + boxes[half + 1 :]
        if boxes.max() > (POLICY.blip_snr - 1) * np.sqrt(length):
            return True
    return False


def _on_pulse(whitened: np.ndarray, detection: Detection) -> np.ndarray:
    """The times at which the candidate is bright anywhere in the band."""
    pulse = whitened - detection.residual.whitened
    pulse -= np.median(pulse, axis=1, keepdims=True)
    return np.asarray((pulse > 0.05 * pulse.max()).any(axis=0))


def without_blips(spectrum: Spectrum, blips: list[Blip]) -> Spectrum:
    freq, masked = spectrum.grid.freq, np.zeros(spectrum.values.shape, bool)
    for low, high, first, stop in blips:
        masked[(freq >= low) & (freq <= high), first:stop] = True
    return (
        replace(spectrum, values=np.where(masked, np.nan, spectrum.values)) if blips else spectrum
    )
