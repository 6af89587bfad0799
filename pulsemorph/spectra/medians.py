"""Medians of short rows with no NaN. NumPy sorts those several times quicker than its `median`."""

import numpy as np


def median(values: np.ndarray) -> float:
    ordered = values.copy()
    ordered.sort()
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def row_medians(rows: np.ndarray) -> np.ndarray:
    count = rows.shape[1]
    return np.asarray(np.sort(rows)[:, (count - 1) // 2 : count // 2 + 1].mean(axis=1))


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    """Of the finite values within `reach`, which are mirrored at their ends."""
    from pulsemorph.spectra.kernels.statistics import slide_median

    padded = np.concatenate([values[reach:0:-1], values, values[-2::-1][:reach]])
    window, medians = np.sort(padded[: 2 * reach + 1]), np.empty(len(values))
    slide_median(padded, window, np.empty(len(window) + 1), medians)
    return medians
