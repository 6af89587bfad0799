"""Medians of short rows with no NaN. NumPy sorts those several times quicker than its `median`."""

import numpy as np


def median(values: np.ndarray) -> float:
    ordered = values.copy()
    ordered.sort()
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def row_medians(rows: np.ndarray) -> np.ndarray:
    count = rows.shape[1]
    return np.asarray(np.sort(rows)[:, (count - 1) // 2 : count // 2 + 1].mean(axis=1))
