"""Setting aside the pulse that a channel shares with the channels around it."""

import numpy as np

FEW_CHANNELS = 32

_DETECTION = 4.0
_CONFIRMATION = 2.5
_STEP_TO_SIGMA = 0.886
_FEW_SUSPECTS = 32  # up to here, summing for each is quicker than a running sum over all channels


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
    sums = _neighbours(rows, which, np.array([2, max(4, nchan // 40), nchan])) - own
    profiles = _in_sigmas(np.concatenate([*sums, own]))
    near, around, band, _ = profiles.reshape(4, *own.shape)
    *shared_peaks, own_peaks = _stands_out(profiles).reshape(4, *own.shape)
    on_pulse = np.logical_or.reduce(shared_peaks)
    # A bright channel shows more of the pulse than its neighbours, and a stale DM moves it.
    on_pulse |= _with_tails(own_peaks & _widened(on_pulse, rows.shape[1] // 12), own_peaks)
    # One of a few wide channels can hold the whole pulse, or hold it at a time of its own.
    confirmed = np.full(len(own), nchan <= FEW_CHANNELS)
    unexplained = own * (own_peaks & ~on_pulse)
    for template in (near, around, band):
        confirmed |= _resembles(unexplained, template)
    off_pulse = valid[which] & ~(on_pulse | (own_peaks & confirmed[:, None]))
    return _project_out(own, (np.ones_like(own), band, around), off_pulse), off_pulse


def steps_along(rows: np.ndarray) -> np.ndarray:
    """`np.diff(rows)`, in one pass over the memory and not one for each row."""
    flat, steps = rows.ravel(), np.empty(rows.size, rows.dtype)
    np.subtract(flat[1:], flat[:-1], out=steps[:-1])
    return steps.reshape(rows.shape)[:, :-1]


def _neighbours(rows: np.ndarray, which: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """Over (reach, which, sample), the sum of the channels within that reach."""
    low = np.maximum(which - reaches[:, None], 0)
    high = np.minimum(which + reaches[:, None] + 1, len(rows))
    if len(which) <= _FEW_SUSPECTS:
        channels = np.arange(len(rows))
        within = (channels >= low.reshape(-1, 1)) & (channels < high.reshape(-1, 1))
        return np.asarray(within.astype(rows.dtype) @ rows).reshape(*low.shape, -1)
    running = np.zeros((len(rows) + 1, rows.shape[1]), rows.dtype)
    np.cumsum(rows, axis=0, out=running[1:])
    return np.asarray(running[high] - running[low])


def _in_sigmas(rows: np.ndarray) -> np.ndarray:
    """Each row over its noise, which is measured from the smaller steps between its samples."""
    steps = np.abs(steps_along(rows))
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


def _rolled(mask: np.ndarray, step: int) -> np.ndarray:
    """`np.roll` along the rows, without its overhead."""
    return np.concatenate([mask[:, -step:], mask[:, :-step]], axis=1)


def _widened(mask: np.ndarray, reach: int) -> np.ndarray:
    done = 0
    while done < reach:
        step = min(2 * done + 1, reach - done)
        mask = mask | _rolled(mask, step) | _rolled(mask, -step)
        done += step
    return mask


def _with_tails(heads: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """`heads`, and the unbroken runs of `peaks` that follow them."""
    step = 1
    while step < peaks.shape[1] and peaks.any():
        heads = heads | (_rolled(heads, step) & peaks)
        peaks = peaks & _rolled(peaks, step)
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
