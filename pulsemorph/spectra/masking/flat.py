"""Channels that a pipeline has filled with a constant, but for a few samples.

They have no noise to measure, so a fit would give them all the weight.
"""

import numpy as np

_PROBES = 8
_FLAT = 0.75  # the share of a channel's steps that are 0
_TO_MEASURE = 24  # other steps, from which the noise of what is left can be measured
_NOISY = 0.1  # the share of the varying channels that must hold noise
_LEAST_STEP = 1e-3  # of a channel's range, below which its steps are only rounding errors


def nearly_flat(values: np.ndarray) -> np.ndarray:
    """Which rows of `values` (channel, sample) hardly ever change, while others hold noise.

    Without noise, or with one bit, all channels may repeat themselves, and none is at fault.
    """
    stride = max(values.shape[1] // _PROBES, 1)
    before, after = values[:, :-1:stride], values[:, 1::stride]
    same = np.count_nonzero(before == after, axis=1)
    suspects = np.flatnonzero(same > np.count_nonzero(abs(after - before) > 0, axis=1))
    flat = np.zeros(len(values), bool)
    if not np.any((rows := values[suspects])[:, 1:] != rows[:, :-1]):
        return flat
    steps = np.abs(np.diff(values))
    known = np.count_nonzero(~np.isnan(steps), axis=1)
    span = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    changes = np.count_nonzero(steps > _LEAST_STEP * span[:, None], axis=1)
    if np.count_nonzero(changes > _FLAT * known) > _NOISY * np.count_nonzero(span > 0):
        repeats = np.count_nonzero(steps == 0, axis=1)
        flat = (repeats > _FLAT * known) & (changes > 0) & (changes < _TO_MEASURE)
    return flat
