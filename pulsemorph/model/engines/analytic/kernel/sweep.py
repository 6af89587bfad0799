"""The fused pass: χ², its gradient and its curvature, eight channels at a time.

In each block the model and its derivatives are built as columns over time. The baseline and
any free amplitudes B are linear, so they are solved there and projected out. With J the other
derivatives, r the residuals and X = (∂B/∂θ)ᵀ r, the pass sums over channels

    score        = Jᵀr                                                 (−½ ∇χ²)
    gauss_newton = JᵀJ − (BᵀJ)ᵀ (BᵀB)⁻¹ (BᵀJ)
    newton       = JᵀJ − (BᵀJ − X)ᵀ (BᵀB)⁻¹ (BᵀJ − X) − Σ r ∂²m/∂θ∂θ′    (½ ∇²χ²)

where the last sum is included only at the order CURVATURE.
"""

import numpy as np

from pulsemorph.model.engines.analytic.compiling import compiled, entry_point, inlined
from pulsemorph.model.engines.analytic.kernel.algebra import add_column, dot, gram, invert_root
from pulsemorph.model.engines.analytic.kernel.component import sweep_component
from pulsemorph.model.engines.analytic.kernel.lanes import (
    add_to,
    highest,
    load,
    spread,
    store,
    total,
    where,
)
from pulsemorph.model.engines.analytic.packing import (
    CURVATURE,
    GAIN,
    PER_CHANNEL,
    RPL,
    SLOPES,
    VALUE,
    WEIGHT,
    Job,
    Workspace,
)

# After nine columns for each component and four for the globals, counted from the end:
_PULSE, _ONES, _RESIDUAL = 3, 2, 1


@entry_point
def sweep(
    job: Job,
    work: Workspace,
    order: int,
    solution: np.ndarray,
    residual: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `solution` and `sums`, and `residual` unless it is empty.

    A channel's `solution` is its χ², then each linear coefficient, then each one's variance.
    The rows of `sums` are the score, and then those of the Gauss–Newton and Newton matrices.
    """
    components = work.scales.shape[1]
    for block in range(job.data.shape[0]):
        if highest(load(job.channels, block, WEIGHT)) == 0:
            for n in range(residual.shape[1]):
                store(residual, block, n, 0.0)
            continue
        _clear(work)
        work.tape.used[0] = 0
        for component in range(components):
            sweep_component(job, work, block, component, min(order, SLOPES))
        _load_data(job, work, block)
        linear = _solve_linear(job, work, block, solution)
        if residual.shape[0]:
            for n in range(job.setup.samples):
                store(residual, block, n, load(work.columns, len(work.low) - _RESIDUAL, n))
        if order > VALUE:
            _sum_slopes(job, work, linear)
        if order == CURVATURE:
            work.tape.used[0] = 0
            for component in range(components):
                sweep_component(job, work, block, component, order)
    _add_up_lanes(job, work, sums)


@compiled
def _add_up_lanes(job: Job, work: Workspace, sums: np.ndarray) -> None:
    count = len(job.active)
    for a in range(count):
        sums[0, a] = total(load(work.score, 0, job.active[a]))
        for b in range(count):
            i, j = job.active[min(a, b)], job.active[max(a, b)]
            sums[1 + a, b] = total(load(work.gauss_newton, i, j))
            sums[1 + count + a, b] = total(load(work.newton, i, j))


@compiled
def _clear(work: Workspace) -> None:
    """Zero the columns, each of which is non-zero only from its `low` to its `high`."""
    for column in range(len(work.low) - _ONES):
        if work.filled[column]:
            for n in range(work.low[column], work.high[column]):
                store(work.columns, column, n, 0.0)
        work.low[column], work.high[column] = work.columns.shape[1], 0


@compiled
def _load_data(job: Job, work: Workspace, block: int) -> None:
    """Start the residuals as the data, and take masked samples out of every column."""
    columns, end = work.columns, len(work.low)
    for n in range(job.setup.samples):
        value = load(job.data, block, n)
        store(columns, end - _ONES, n, where(value == value, 1.0, 0.0))
        store(columns, end - _RESIDUAL, n, where(value == value, value, 0.0))
    if job.ragged[block]:
        for column in range(end - _ONES):
            for n in range(work.low[column], work.high[column] * work.filled[column]):
                store(columns, column, n, load(columns, column, n) * load(columns, end - _ONES, n))


@compiled
def _solve_linear(job: Job, work: Workspace, block: int, solution: np.ndarray) -> int:
    """Solve for B's coefficients, finish the residuals, and return how many columns B has."""
    spectrum, components, end = job.setup.spectrum, work.scales.shape[1], len(work.low)
    residual = end - _RESIDUAL
    first = count = int(job.setup.baseline)
    work.used[0] = end - _ONES
    for component in range(components):
        if spectrum == RPL:
            add_column(work, residual, spread(-1.0), 9 * component)
        elif spectrum == GAIN:
            add_column(work, end - _PULSE, spread(1.0), 9 * component)
            work.used[first], count = end - _PULSE, first + 1
        else:
            work.used[count] = 9 * component
            count += 1
    for i in range(count):
        for j in range(i, count):
            store(work.gram, i, j, dot(work, work.used[i], work.used[j]))
        store(work.sums, 0, i, dot(work, work.used[i], residual))
    invert_root(work.gram, count, work.root)
    for i in range(count):
        projection = spread(0.0)
        for j in range(i + 1):
            projection += load(work.root, i, j) * load(work.sums, 0, j)
        for j in range(i + 1):
            entry = load(work.root, i, j)
            add_to(solution, block, 1 + j, entry * projection)
            add_to(solution, block, 1 + count + j, entry * entry)
    for i in range(count):
        add_column(work, residual, -1.0 * load(solution, block, 1 + i), work.used[i])
    store(solution, block, 0, dot(work, residual, residual))
    for component in range(components):
        row = 1 + first + (component if spectrum == PER_CHANNEL else 0)
        scale = spread(1.0) if spectrum == RPL else load(solution, block, row)
        store(work.scales, 0, component, scale)
    return count


@inlined
def _gather_slope(work: Workspace, i: int) -> int:
    """The column that, times `factors[i]`, is the model's derivative by entry `i` of θ."""
    components = work.scales.shape[1]
    if i >= 4 or components == 1:
        component, column = divmod(i - 4, 5) if i >= 4 else (0, 5 + i)
        store(work.factors, 0, i, load(work.scales, 0, component))
        return 9 * component + column
    for component in range(components):
        add_column(work, 9 * components + i, load(work.scales, 0, component), 9 * component + 5 + i)
    store(work.factors, 0, i, 1.0)
    return 9 * components + i


@compiled
def _sum_slopes(job: Job, work: Workspace, linear: int) -> None:
    """Add this block's score and first-derivative terms. `used` holds B, and gains J and r."""
    spectrum, components = job.setup.spectrum, work.scales.shape[1]
    residual = len(work.low) - _RESIDUAL
    count = len(job.active)
    for a in range(count):
        i = job.active[a]
        for b in range(linear):
            store(work.cross, b, i, 0.0)
        work.used[linear + a] = _gather_slope(work, i)
    work.used[linear + count] = residual
    gram(work, linear + count + 1)
    for a in range(count):
        i = job.active[a]
        pull = load(work.gram, linear + a, linear + count)
        add_to(work.score, 0, i, load(work.factors, 0, i) * pull)
        if spectrum == RPL:
            continue
        first, own = int(job.setup.baseline), spectrum == PER_CHANNEL
        if i >= 4 or components == 1:
            store(work.cross, first + own * max((i - 4) // 5, 0), i, pull)
        else:
            for component in range(components):
                pull = dot(work, 9 * component + 5 + i, residual)
                add_to(work.cross, first + own * component, i, pull)
    for a in range(count):
        i = job.active[a]
        for b in range(linear):
            along = cross = spread(0.0)
            for c in range(b + 1):
                along += load(work.root, b, c) * load(work.gram, c, linear + a)
                cross += load(work.root, b, c) * load(work.cross, c, i)
            along *= load(work.factors, 0, i)
            store(work.along, b, i, along)
            store(work.along, linear + b, i, along - cross)
    for a in range(count):
        for c in range(a, count):
            i, j = job.active[a], job.active[c]
            factor = load(work.factors, 0, i) * load(work.factors, 0, j)
            gauss_newton = newton = factor * load(work.gram, linear + a, linear + c)
            for b in range(linear):
                gauss_newton -= load(work.along, b, i) * load(work.along, b, j)
                newton -= load(work.along, linear + b, i) * load(work.along, linear + b, j)
            add_to(work.gauss_newton, i, j, gauss_newton)
            add_to(work.newton, i, j, newton)
