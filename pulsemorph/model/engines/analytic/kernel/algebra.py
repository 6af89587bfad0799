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

    Tiles of 3 × 3 make nine products from six loads, and loads are what limits this loop.
    """
    columns, used, low, high, out = work.columns, work.used, work.low, work.high, work.gram
    last = count - 1
    for i in range(0, count, 3):
        a0, a1, a2 = used[i], used[min(i + 1, last)], used[min(i + 2, last)]
        for j in range(i, count, 3):
            b0, b1, b2 = used[j], used[min(j + 1, last)], used[min(j + 2, last)]
            start = max(min(low[a0], low[a1], low[a2]), min(low[b0], low[b1], low[b2]))
            stop = min(max(high[a0], high[a1], high[a2]), max(high[b0], high[b1], high[b2]))
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = spread(0.0)
            for n in range(start, stop):
                x0, x1, x2 = load(columns, a0, n), load(columns, a1, n), load(columns, a2, n)
                y0, y1, y2 = load(columns, b0, n), load(columns, b1, n), load(columns, b2, n)
                s00, s01, s02 = s00 + x0 * y0, s01 + x0 * y1, s02 + x0 * y2
                s10, s11, s12 = s10 + x1 * y0, s11 + x1 * y1, s12 + x1 * y2
                s20, s21, s22 = s20 + x2 * y0, s21 + x2 * y1, s22 + x2 * y2
            _store_row(out, i, j, s00, s01, s02)
            _store_row(out, i + 1, j, s10, s11, s12)
            _store_row(out, i + 2, j, s20, s21, s22)


@inlined
def _store_row(out: np.ndarray, i: int, j: int, a: Lanes, b: Lanes, c: Lanes) -> None:
    store(out, i, j, a)
    store(out, i, j + 1, b)
    store(out, i, j + 2, c)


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
