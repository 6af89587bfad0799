"""Stacking or averaging an archive's rows as they are read."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.fft

from pulsemorph.io.folded.archive import Archive, Row
from pulsemorph.model.engines.fourier import delayed
from pulsemorph.noise.jitter import measure_jitter
from pulsemorph.noise.summing import batches, weighted_sum_of_harmonics
from pulsemorph.spectra.masking.interference import varying_rows
from pulsemorph.spectra.resampling.shifting import rotate, rotated_harmonics
from pulsemorph.spectra.scratch import Scratch

Rows = Iterator[tuple[Row, np.ndarray]]
"""Each row, and the bins by which its channels have yet to be moved earlier."""

# Rows whose rotations agree to this many bins are added first and rotated once. No sample then
# moves by more than this fraction of the profile's steepest rise per bin.
_SAME_SHIFT = 3e-5
_HARMONICS = Scratch()


def _rotated(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return rotate(values, shifts) if shifts.any() else values


def single(archive: Archive, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The next row, and its frequencies' offsets."""
    row, shifts = next(rows)
    values = _rotated(row.planes, shifts)
    values[..., row.weights == 0, :] = np.nan
    return values, (row.freq - archive.freq) * (row.weights > 0)


def stack(archive: Archive, rows: Rows, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The next `count` rows, and their frequencies' offsets."""
    values = np.empty((count, *archive.shape), np.float32)
    offsets = np.empty((count, archive.freq.size))
    for i, (row, shifts) in enumerate(islice(rows, count)):
        values[i] = _rotated(row.planes, shifts)
        values[i][..., row.weights == 0, :] = np.nan
        offsets[i] = row.freq - archive.freq
    return values, offsets


def room_for_harmonics(archive: Archive, count: int) -> list[np.ndarray]:
    """For each batch of `count` rows, where to hold their `rfft`.

    The batches share the memory, and so may the thread's next read.
    """
    sizes = [len(batch) for batch in batches(count, archive.freq.size * archive.nbin)]
    room = _HARMONICS.empty((max(sizes), archive.freq.size, archive.nbin // 2 + 1), np.complex64)
    return [room[:size] for size in sizes]


def _stack_harmonics(
    archive: Archive, rows: Rows, harmonics: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Fill `harmonics` from the next rows.

    Gives which profiles hold data, their offsets, and each row's Q, U and V if it has them.
    """
    polarised = []
    live, offsets = np.empty(harmonics.shape[:2], bool), np.empty(harmonics.shape[:2])
    for i, (row, shifts) in enumerate(islice(rows, len(harmonics))):
        known = row.harmonics
        # NumPy copies nothing where they are in their place already.
        harmonics[i] = rotated_harmonics(row.values, shifts) if known is None else known
        live[i] = (row.weights > 0) & varying_rows(row.values)
        harmonics[i, ~live[i]] = 0
        offsets[i] = row.freq - archive.freq
        if row.polarised is not None:
            polarised.append(_rotated(row.polarised, shifts))
    return live, offsets, polarised


def mean(archive: Archive, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of the rows, and of their frequencies' offsets."""
    total = np.zeros((*archive.shape[:-1], archive.nbin // 2 + 1), complex)
    weights, offsets = np.zeros((2, archive.freq.size))
    pending: np.ndarray | None = None
    pending_shifts = np.zeros(archive.freq.size)
    for row, shifts in rows:
        weighted = row.planes * row.weights.astype(np.float32)[:, None]
        if pending is not None and np.abs(shifts - pending_shifts).max() <= _SAME_SHIFT:
            pending = pending.astype(float, copy=False)
            pending += weighted
        else:
            if pending is not None:
                total += rotated_harmonics(pending, pending_shifts)
            pending, pending_shifts = weighted, shifts
        weights += row.weights
        offsets += row.weights * (row.freq - archive.freq)
    assert pending is not None
    total += rotated_harmonics(pending, pending_shifts)
    values = scipy.fft.irfft(total, archive.nbin) / np.where(weights > 0, weights, np.nan)[:, None]
    return values.astype(np.float32), np.nan_to_num(offsets / weights)


def mean_by_noise(
    archive: Archive, rows: Rows, room: list[np.ndarray], sweep: np.ndarray
) -> tuple[np.ndarray, ...]:
    """What `mean` gives, and the modes of the jitter that is left in it.

    `room` is from `room_for_harmonics`, and `sweep` is the bins by which dedispersion has moved
    each channel earlier.
    """
    undispersed = delayed(-sweep / archive.nbin, (archive.nbin - 1) // 2)
    total, offsets = None, np.zeros(archive.freq.size)
    for harmonics in room:
        live, own_offsets, polarised = _stack_harmonics(archive, rows, harmonics)
        part = weighted_sum_of_harmonics(harmonics, live, undispersed, polarised)
        offsets += np.sum(part.channel_weights * own_offsets, axis=0)
        total = part if total is None else total + part
    assert total is not None
    jitter = measure_jitter(total.band_profiles) / np.sqrt(max(len(total.band_profiles), 1))
    offsets = np.nan_to_num(offsets / total.channel_weights.sum(axis=0))
    return total.profiles(archive.nbin).astype(np.float32), offsets, jitter
