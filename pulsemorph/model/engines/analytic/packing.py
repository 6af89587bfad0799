"""The arrays and codes that Python and the kernel share."""

from typing import NamedTuple

import numpy as np

LANES = 8
NOISE_FLOOR = 1e-6  # of a channel's range, so that data without noise still have weights

# How many derivatives a pass takes.
VALUE, SLOPES, CURVATURE = range(3)
# What happens at the ends of the time axis.
NO_WRAP, EXACT, TWO_PERIOD = range(3)
# Which amplitudes are solved in each channel.
RPL, GAIN, PER_CHANNEL = range(3)
# The rows of `Job.channels`.
FREQ, WIDTH, START, BLUR, WEIGHT = range(5)


class Setup(NamedTuple):
    samples: int
    step: float
    time_parts: int  # points averaged in a sample; 0 integrates over it
    wrap: int
    spectrum: int
    baseline: bool
    ref_freq: float
    constant: float
    dm_incoherent: float
    dm_coherent: float


class Job(NamedTuple):
    """What one pass reads."""

    setup: Setup
    data: np.ndarray  # (block, sample, lane), divided by the noise; NaN is masked
    channels: np.ndarray  # (block, row, lane)
    ragged: np.ndarray  # whether a live channel of the block has masked samples
    rules: np.ndarray  # the quadrature rule over frequency, by block and component
    rule_starts: np.ndarray  # where each rule lies in `nodes`
    nodes: np.ndarray
    node_weights: np.ndarray
    theta: np.ndarray
    free: np.ndarray
    active: np.ndarray  # the indices of `free`
    negligible: np.ndarray  # the ln area below which each component is left out


class Workspace(NamedTuple):
    """What one pass writes. Its size does not depend on the number of channels."""

    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray
    filled: np.ndarray  # which columns this pass writes at all
    used: np.ndarray
    scales: np.ndarray
    factors: np.ndarray
    sums: np.ndarray
    local: np.ndarray
    gram: np.ndarray
    root: np.ndarray
    cross: np.ndarray
    along: np.ndarray
    score: np.ndarray
    gauss_newton: np.ndarray
    newton: np.ndarray


def allocate(job: Job, order: int) -> Workspace:
    size, samples = len(job.theta), job.setup.samples
    components = (size - 4) // 5
    count, linear = 9 * components + 7, components + 1
    shapes = {
        # An odd length keeps the columns from all falling on the same cache lines.
        "columns": (count, samples | 1),
        "scales": (1, components),
        "factors": (1, size),
        "sums": (1, 9 + linear),
        "local": (4, 4),
        "gram": (size + linear + 2, size + linear + 2),
        "root": (linear, linear),
        "cross": (linear, size),
        "along": (2 * linear, size),
        "score": (1, size),
        "gauss_newton": (size, size),
        "newton": (size, size),
    }
    pool = np.zeros((sum(rows * length for rows, length in shapes.values()) + 1) * LANES)
    start = -pool.ctypes.data % 64 // 8
    arrays = {}
    for name, (rows, length) in shapes.items():
        arrays[name] = pool[start : start + rows * length * LANES].reshape(rows, length, LANES)
        start += rows * length * LANES
    filled = np.ones(count, bool)
    own = filled[: 9 * components].reshape(components, 9)
    own[:, 1:] = order > VALUE
    own[:, 6::2] &= job.free[1] or job.free[3]
    high = np.zeros(count, np.int64)
    high[-2:] = samples
    low, used = np.zeros(count, np.int64), np.zeros(size + linear, np.int64)
    return Workspace(low=low, high=high, filled=filled, used=used, **arrays)


def writable(*arrays: np.ndarray) -> list[np.ndarray]:
    """Arrays that arrive from another process are read-only, which Numba would compile for anew."""
    return [np.require(array, requirements=["C", "W"]) for array in arrays]


def to_lanes(rows: np.ndarray) -> np.ndarray:
    """(channel, n) as (block, n, lane). Spare lanes repeat the last channel."""
    whole = np.pad(rows, ((0, -len(rows) % LANES), (0, 0)), "edge")
    return whole.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1).copy()


def from_lanes(packed: np.ndarray, count: int) -> np.ndarray:
    return packed.transpose(0, 2, 1).reshape(-1, packed.shape[1])[:count]
