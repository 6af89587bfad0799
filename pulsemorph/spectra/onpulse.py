"""Setting aside the pulse that a channel shares with the channels around it."""

import numpy as np

_FEW_CHANNELS = 32
_DETECTION = 4.0
_CONFIRMATION = 2.5


def remove_pulse(rows: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    own_peaks = _stands_out(own / _noise(own))
    # One of a few wide channels can hold the whole pulse, or hold it at a time of its own.
    confirmed = np.full(len(own), nchan <= _FEW_CHANNELS)
    for template in (near, around, band):
        confirmed |= _resembles(own * own_peaks, template)
    off_pulse = ~(on_pulse | (own_peaks & confirmed[:, None]))
    return _project_out(own, (np.ones_like(own), band, around), off_pulse), off_pulse


def _neighbours(running: np.ndarray, own: np.ndarray, which: np.ndarray, reach: int) -> np.ndarray:
    """The sum of the other channels within `reach`, scaled so that noise has unit variance."""
    low, high = np.maximum(which - reach, 0), np.minimum(which + reach + 1, len(running) - 1)
    scale = np.maximum(high - low - 1, 1).astype(own.dtype) ** -0.5
    return (running[high] - running[low] - own) * scale[:, None]


def _noise(rows: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(np.diff(rows)).mean(axis=1, keepdims=True) * 0.886, 1e-3)


def _stands_out(snr: np.ndarray, levels: int | None = None) -> np.ndarray:
    """The samples in or beside an excess of any width up to about a sixteenth of the row."""
    nsample = snr.shape[1]
    if levels is None:
        levels = max(nsample // 16, 1).bit_length() - 1
    peaks = snr > _DETECTION
    peaks |= np.roll(peaks, 1, axis=1) | np.roll(peaks, -1, axis=1)
    if levels:
        # Without the peaks found so far, or a bright narrow one would also pass for a wide one.
        rest = snr * ~peaks
        pairs = rest[:, 0::2] * np.float32(0.5**0.5)
        pairs[:, : nsample // 2] += rest[:, 1::2] * np.float32(0.5**0.5)
        wide = _stands_out(pairs, levels - 1)
        peaks[:, 0::2] |= wide
        peaks[:, 1::2] |= wide[:, : nsample // 2]
    return peaks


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
