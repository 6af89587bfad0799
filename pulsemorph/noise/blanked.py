"""Stretches of a channel that a pipeline replaced by a constant. They would pass for low noise."""

import numpy as np
from scipy import ndimage

from pulsemorph.spectra.masking.flat import nearly_flat

_SHORTEST = 17  # samples
_STRIDE = _SHORTEST // 2
_COARSE = 0.35  # the share of equal neighbours above which the data have too few levels to tell
_ROUGH = 0.35  # the share of samples that are turning points: 2/3 in noise, few in a smooth pulse


def without_blanked(values: np.ndarray) -> np.ndarray:
    """`values` (channel, sample), with NaN in long runs of one value amid noise."""
    rows = np.flatnonzero((values[:, _STRIDE::_STRIDE] == values[:, :-_STRIDE:_STRIDE]).any(axis=1))
    if not len(rows):
        return values
    if (filled := nearly_flat(values)).any():
        values = np.where(filled[:, None], np.nan, values)
    steps, along = np.diff(values[rows]), np.ones((1, _SHORTEST - 1), bool)
    flat = ndimage.binary_opening(steps == 0, along)
    others = np.maximum((~flat & np.isfinite(steps)).sum(axis=1), 1)
    repeats = ((steps == 0) & ~flat).sum(axis=1) / others
    turns = (np.sign(steps[:, 1:]) * np.sign(steps[:, :-1]) < 0).sum(axis=1) / others
    flat &= ((repeats < _COARSE) & (turns > _ROUGH))[:, None]
    if not flat.any():
        return values
    blanked = np.zeros(values.shape, bool)
    blanked[rows] = np.pad(flat, ((0, 0), (1, 0))) | np.pad(flat, ((0, 0), (0, 1)))
    return np.where(blanked, np.nan, values)
