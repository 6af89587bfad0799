"""Setting aside the pulse that a channel shares with the channels around it."""

import numpy as np

FEW_CHANNELS = 32

_CONFIRMATION = 2.5


def remove_pulse(
    rows: np.ndarray, valid: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What is left of `rows[which]` without the pulse, and which samples that is known for.

    `rows` are in frequency order, with zero mean and unit variance, so that no one channel
    speaks for its neighbours. Samples near the pulse are left out, because self-noise and a
    changing shape defeat any subtraction there. The pulse's wings are projected out of the rest.
    `rows` are C-ordered float32, and `which` rises.
    """
    from pulsemorph.spectra.kernels import pulse

    own = rows[which]
    nchan, nsample = rows.shape
    profiles, room = np.empty((4, *own.shape), np.float32), np.empty(nsample + 1, np.float32)
    for reach, sums in zip((2, max(4, nchan // 40), nchan), profiles, strict=False):
        pulse.sum_neighbours(rows, which, reach, room[:-1], sums)
    profiles[3] = own
    pulse.to_sigmas(profiles.reshape(-1, nsample))
    # An excess may have any width up to about a sixteenth of the row.
    peaks, levels = np.zeros(profiles.shape, bool), max(nsample // 16, 1).bit_length() - 1
    pulse.mark_excess(profiles.reshape(-1, nsample), levels, room, peaks.reshape(-1, nsample))
    shared_peaks, own_peaks = peaks[:3].any(axis=0), peaks[3]
    on_pulse = shared_peaks.copy()
    # A bright channel shows more of the pulse than its neighbours, and a stale DM moves it.
    pulse.mark_nearby(shared_peaks, own_peaks, nsample // 12, on_pulse)
    # One of a few wide channels can hold the whole pulse, or hold it at a time of its own.
    unexplained = own * (own_peaks & ~on_pulse)
    confirmed = _resembles(unexplained, profiles[:3]).any(axis=0) | (nchan <= FEW_CHANNELS)
    off_pulse = valid[which] & ~(on_pulse | (own_peaks & confirmed[:, None]))
    _, around, band, _ = profiles
    return _project_out(own, (np.ones_like(own), band, around), off_pulse), off_pulse


def _resembles(peaks: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Whether `peaks`, as a matched filter, find a good part of all that `template` holds."""
    snr = np.vecdot(peaks, template) / np.sqrt(np.maximum(np.vecdot(peaks, peaks), 1e-12))
    excess = np.vecdot(template, template) - template.shape[-1]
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
