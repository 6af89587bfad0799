"""Setting aside the pulse that a channel shares with the channels around it."""

import numpy as np

FEW_CHANNELS = 32

_DETECTION = 4.0
_CONFIRMATION = 2.5
_STEP_TO_SIGMA = 0.886


def remove_pulse(
    rows: np.ndarray, valid: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What is left of `rows[which]` without the pulse, and which samples that is known for.

    `rows` are in frequency order, with zero mean and unit variance, so that no one channel
    speaks for its neighbours. Samples near the pulse are left out, because self-noise and a
    changing shape defeat any subtraction there. The pulse's wings are projected out of the rest.
    """
    own = rows[which]
    nchan = len(rows)
    running = np.zeros((nchan + 1, rows.shape[1]), rows.dtype)
    np.cumsum(rows, axis=0, out=running[1:])
    near, around, band = (
        _neighbours(running, own, which, reach) for reach in (2, max(4, nchan // 40), nchan)
    )
    on_pulse = _stands_out(near) | _stands_out(around) | _stands_out(band)
    own_peaks = _stands_out(_in_sigmas(own))
    # A bright channel shows more of the pulse than its neighbours, and a stale DM moves it.
    on_pulse |= _with_tails(own_peaks & _widened(on_pulse, rows.shape[1] // 12), own_peaks)
    # One of a few wide channels can hold the whole pulse, or hold it at a time of its own.
    confirmed = np.full(len(own), nchan <= FEW_CHANNELS)
    unexplained = own * (own_peaks & ~on_pulse)
    for template in (near, around, band):
        confirmed |= _resembles(unexplained, template)
    off_pulse = valid[which] & ~(on_pulse | (own_peaks & confirmed[:, None]))
    return _project_out(own, (np.ones_like(own), band, around), off_pulse), off_pulse


def _neighbours(running: np.ndarray, own: np.ndarray, which: np.ndarray, reach: int) -> np.ndarray:
    """The sum of the other channels within `reach`, in units of its noise."""
    low, high = np.maximum(which - reach, 0), np.minimum(which + reach + 1, len(running) - 1)
    return _in_sigmas(running[high] - running[low] - own)


def _in_sigmas(rows: np.ndarray) -> np.ndarray:
    """Each row over its noise, which is measured from the smaller steps between its samples."""
    steps = np.abs(np.diff(rows))
    np.minimum(steps, 3 * steps.mean(axis=1, keepdims=True), out=steps)
    return rows / np.maximum(steps.mean(axis=1, keepdims=True) * _STEP_TO_SIGMA, 1e-3)


def _stands_out(snr: np.ndarray, levels: int | None = None) -> np.ndarray:
    """The samples in or beside an excess of any width up to about a sixteenth of the row."""
    nsample = snr.shape[1]
    if levels is None:
        levels = max(nsample // 16, 1).bit_length() - 1
    peaks = _widened(snr > _DETECTION, 1)
    if levels:
        # Without the peaks found so far, or a bright narrow one would also pass for a wide one.
        rest = snr * ~peaks
        pairs = rest[:, 0::2] * np.float32(0.5**0.5)
        pairs[:, : nsample // 2] += rest[:, 1::2] * np.float32(0.5**0.5)
        wide = _stands_out(pairs, levels - 1)
        peaks[:, 0::2] |= wide
        peaks[:, 1::2] |= wide[:, : nsample // 2]
    return peaks


def _widened(mask: np.ndarray, reach: int) -> np.ndarray:
    done = 0
    while done < reach:
        step = min(2 * done + 1, reach - done)
        mask = mask | np.roll(mask, step, axis=1) | np.roll(mask, -step, axis=1)
        done += step
    return mask


def _with_tails(heads: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """`heads`, and the unbroken runs of `peaks` that follow them."""
    step = 1
    while step < peaks.shape[1]:
        heads = heads | (np.roll(heads, step, axis=1) & peaks)
        peaks = peaks & np.roll(peaks, step, axis=1)
        step *= 2
    return heads


def _resembles(peaks: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Whether `peaks`, as a matched filter, find a good part of all that `template` holds."""
    snr = np.vecdot(peaks, template) / np.sqrt(np.maximum(np.vecdot(peaks, peaks), 1e-12))
    excess = np.vecdot(template, template) - template.shape[1]
    return (snr > _CONFIRMATION) & (snr**2 > 0.25 * excess)


def _project_out(
    rows: np.ndarray, templates: tuple[np.ndarray, ...], keep: np.ndarray
) -> np.ndarray:
    weight = keep.astype(rows.dtype)
    basis: list[np.ndarray] = []
    for template in templates:
        vector = _without(template * weight, basis)
        norm = np.sqrt(np.vecdot(vector, vector))[:, None]
        basis.append(vector * np.where(norm > 1e-2, 1 / np.maximum(norm, 1e-2), 0))
    return _without(rows * weight, basis)


def _without(rows: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
    for vector in basis:
        rows -= vector * np.vecdot(rows, vector)[:, None]
    return rows
