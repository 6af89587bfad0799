"""The arrays and codes that Python and the kernel share."""

from functools import lru_cache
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

_TAPE_LENGTH = 2048  # samples, which take 1 MB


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


class Tape(NamedTuple):
    """The costly terms of one block, kept from its slopes for its curvature."""

    terms: np.ndarray  # (sample, term, lane)
    used: np.ndarray  # one number: the samples written, or read, so far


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
    tape: Tape


def allocate(job: Job, order: int) -> Workspace:
    """The columns start as garbage, which the kernel clears from those that are `filled`."""
    size, samples = len(job.theta), job.setup.samples
    components = (size - 4) // 5
    count = 9 * components + 7
    places, zeroed, rows = _places(size, samples, order == CURVATURE)
    pool = np.empty((rows + 1) * LANES)
    pool = pool[-pool.ctypes.data % 64 // 8 :]
    pool[: zeroed * LANES] = 0
    arrays = {name: np.ndarray(shape, float, pool, offset) for name, offset, shape in places}
    tape = Tape(arrays.pop("tape"), np.zeros(1, np.int64))
    filled = _filled(components, order > VALUE, bool(job.free[1] or job.free[3])).copy()
    low, high = np.zeros(count, np.int64), np.full(count, samples, np.int64)
    used = np.zeros(size + components + 2, np.int64)
    return Workspace(low=low, high=high, filled=filled, used=used, tape=tape, **arrays)


@lru_cache(maxsize=64)
def _places(
    size: int, samples: int, taped: bool
) -> tuple[list[tuple[str, int, tuple[int, int, int]]], int, int]:
    """Each array's first byte in one pool, the rows of lanes that start at 0, and all its rows."""
    components = (size - 4) // 5
    linear = components + 1
    zeroed = {
        "scales": (1, components),
        "factors": (1, size),
        "sums": (1, 9 + linear),
        "local": (4, 4),
        "gram": (size + linear + 3, size + linear + 3),
        "root": (linear, linear),
        "cross": (linear, size),
        "along": (2 * linear, size),
        "score": (1, size),
        "gauss_newton": (size, size),
        "newton": (size, size),
    }
    # An odd length keeps the columns from all falling on the same cache lines.
    others = {"columns": (9 * components + 7, samples | 1), "tape": (_TAPE_LENGTH * taped, 8)}
    places, end = [], 0
    for name, (rows, length) in (zeroed | others).items():
        places.append((name, end * LANES * 8, (rows, length, LANES)))
        end += rows * length
    return places, sum(rows * length for rows, length in zeroed.values()), end


@lru_cache(maxsize=64)
def _filled(components: int, with_slopes: bool, with_indices: bool) -> np.ndarray:
    filled = np.ones(9 * components + 7, bool)
    own = filled[: 9 * components].reshape(components, 9)
    own[:, 1:] = with_slopes
    own[:, 6::2] &= with_indices
    return filled


def writable(*arrays: np.ndarray) -> list[np.ndarray]:
    """Arrays that arrive from another process are read-only, which Numba would compile for anew."""
    return [each if each.flags.carray else np.array(each, order="C") for each in arrays]


def to_lanes(rows: np.ndarray) -> np.ndarray:
    """(channel, n) as (block, n, lane). Spare lanes repeat the last channel."""
    whole = np.concatenate([rows, *[rows[-1:]] * (-len(rows) % LANES)])
    return whole.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1).copy()


def from_lanes(packed: np.ndarray, count: int) -> np.ndarray:
    return packed.transpose(0, 2, 1).reshape(-1, packed.shape[1])[:count]
