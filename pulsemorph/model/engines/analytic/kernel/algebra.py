"""Small linear algebra on lanes: eight independent problems at once."""

import numpy as np

from pulsemorph.model.engines.analytic.compiling import compiled, inlined
from pulsemorph.model.engines.analytic.kernel.lanes import (
    Lanes,
    add_to,
    load,
    spread,
    sqrt,
    store,
    where,
)
from pulsemorph.model.engines.analytic.packing import Workspace

_STRETCH = 64  # samples


@compiled
def dot(work: Workspace, a: int, b: int) -> Lanes:
    """In four partial sums, whose additions do not wait for one another."""
    columns = work.columns
    start, stop = max(work.low[a], work.low[b]), min(work.high[a], work.high[b])
    s0 = s1 = s2 = s3 = spread(0.0)
    while start + 4 <= stop:
        s0 += load(columns, a, start) * load(columns, b, start)
        s1 += load(columns, a, start + 1) * load(columns, b, start + 1)
        s2 += load(columns, a, start + 2) * load(columns, b, start + 2)
        s3 += load(columns, a, start + 3) * load(columns, b, start + 3)
        start += 4
    for n in range(start, stop):
        s0 += load(columns, a, n) * load(columns, b, n)
    return (s0 + s1) + (s2 + s3)


@inlined
def add_column(work: Workspace, target: int, factor: Lanes, source: int) -> None:
    for n in range(work.low[source], work.high[source]):
        add_to(work.columns, target, n, factor * load(work.columns, source, n))
    work.low[target] = min(work.low[target], work.low[source])
    work.high[target] = max(work.high[target], work.high[source])


@compiled
def gram(work: Workspace, count: int) -> None:
    """Fill the upper triangle of `work.gram` with the products of the first `count` of `used`.

    Loads are what limits this loop. Tiles of 3 × 3 make nine products from six of them, and all
    tiles are taken over one stretch of samples while it is in the cache.
    """
    for i in range(count + 2):
        for j in range(count + 2):
            store(work.gram, i, j, 0.0)
    for first in range(0, work.columns.shape[1], _STRETCH):
        for i in range(0, count, 3):
            a = _three(work, i, count)
            low, high = max(a[3], first), min(a[4], first + _STRETCH)
            for j in range(i, count if high > low else 0, 3):
                b = _three(work, j, count)
                start, stop = max(low, b[3]), min(high, b[4])
                if stop > start:
                    _add_tile(work, i, j, a, b, start, stop)


@inlined
def _three(work: Workspace, i: int, count: int) -> tuple[int, ...]:
    """The columns from `used[i]`, and the range in which any of them is not 0."""
    used, low, high = work.used, work.low, work.high
    a, b, c = used[i], used[min(i + 1, count - 1)], used[min(i + 2, count - 1)]
    return a, b, c, min(low[a], low[b], low[c]), max(high[a], high[b], high[c])


@inlined
def _add_tile(
    work: Workspace, i: int, j: int, a: tuple[int, ...], b: tuple[int, ...], start: int, stop: int
) -> None:
    columns = work.columns
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = spread(0.0)
    for n in range(start, stop):
        x0, x1, x2 = load(columns, a[0], n), load(columns, a[1], n), load(columns, a[2], n)
        y0, y1, y2 = load(columns, b[0], n), load(columns, b[1], n), load(columns, b[2], n)
        s00, s01, s02 = s00 + x0 * y0, s01 + x0 * y1, s02 + x0 * y2
        s10, s11, s12 = s10 + x1 * y0, s11 + x1 * y1, s12 + x1 * y2
        s20, s21, s22 = s20 + x2 * y0, s21 + x2 * y1, s22 + x2 * y2
    _add_row(work.gram, i, j, s00, s01, s02)
    _add_row(work.gram, i + 1, j, s10, s11, s12)
    _add_row(work.gram, i + 2, j, s20, s21, s22)


@inlined
def _add_row(out: np.ndarray, i: int, j: int, a: Lanes, b: Lanes, c: Lanes) -> None:
    add_to(out, i, j, a)
    add_to(out, i, j + 1, b)
    add_to(out, i, j + 2, c)


@compiled
def invert_root(matrix: np.ndarray, count: int, root: np.ndarray) -> None:
    """Set the lower triangle `root` so that rootᵀ root inverts `matrix` (upper triangle given).

    This is Gram–Schmidt. A direction that the earlier ones already span gets a row of zeros,
    which drops it from the solve.
    """
    for i in range(count):
        for j in range(count):
            store(root, i, j, 1.0 if i == j else 0.0)
        pivot = diagonal = load(matrix, i, i)
        for k in range(i):
            overlap = spread(0.0)
            for j in range(k + 1):
                overlap += load(root, k, j) * load(matrix, j, i)
            pivot -= overlap * overlap
            for j in range(k + 1):
                add_to(root, i, j, -1.0 * overlap * load(root, k, j))
        norm = where(pivot > 1e-11 * diagonal + 1e-100, 1.0 / sqrt(pivot), 0.0)
        for j in range(i + 1):
            store(root, i, j, norm * load(root, i, j))
