"""Telling from the data whether a folded pulse is stored dedispersed."""

from dataclasses import replace

import numpy as np
import scipy.fft

from pulsemorph.io.folded.archive import Archive
from pulsemorph.io.folded.spectrum import open_archive

_SIGMAS = 5.0
# The pulse's own change with frequency can align its channels a little better, too.
_LEAST_GAIN = 0.01


def opposite_is_clearly_better(archive: Archive) -> bool:
    """Whether the channels line up clearly better if `archive.dedispersed` is wrong."""
    if not archive.dm:
        return False
    stated, opposite = (
        _whitened_harmonics(replace(archive, dedispersed=state))
        for state in (archive.dedispersed, not archive.dedispersed)
    )
    if len(stated) < 2 or not stated.size:
        return False
    power = np.abs(opposite) ** 2
    shared = np.cumsum(np.abs(opposite.sum(axis=0)) ** 2 - power.sum(axis=0))
    # What channels of this strength would share by chance, however red their noise is.
    chance = np.sqrt(np.cumsum(power.sum(axis=0) ** 2 - (power**2).sum(axis=0)))
    last = int(np.nan_to_num(shared / chance).argmax())
    before, after = (
        np.sum(np.abs(each[:, : last + 1].sum(axis=0)) ** 2) / len(each)
        for each in (stated, opposite)
    )
    return bool(
        shared[last] > _SIGMAS * chance[last]
        and after - before > max(_SIGMAS**2, _LEAST_GAIN * after)
    )


def _whitened_harmonics(archive: Archive) -> np.ndarray:
    """Over (live channel, harmonic from 1), with unit noise. No channel outshines the median."""
    values = open_archive(archive, {"align": False}).load().values.astype(float)
    harmonics = scipy.fft.rfft(values[np.ptp(values, axis=1) > 0])[:, 1:-1]
    if not harmonics.size:
        return harmonics
    power = np.abs(harmonics) ** 2
    noise = np.median(power[:, power.shape[1] // 2 :], axis=1) / np.log(2)
    strength = power.mean(axis=1) / (noise + 1e-12 * power.mean(axis=1))
    level = power.mean(axis=1) / np.minimum(strength, np.median(strength))
    return np.asarray(harmonics / np.sqrt(level)[:, None])
