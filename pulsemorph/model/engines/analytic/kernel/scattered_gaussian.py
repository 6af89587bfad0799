"""One pulse at one frequency: its samples, and their derivatives.

With g the unit Gaussian of x = t − μ, and E the unit exponential of scale τ = 1 / λ, the pulse is
p = g ∗ E. Every derivative is a sum of g's own derivatives g0..g4, and of p, q = p ∗ E, s = q ∗ E:

    ∂p/∂x = λ (g − p)      ∂p/∂σ = σ ∂²p/∂x²      ∂p/∂τ = λ (q − p)      ∂²p/∂τ² = 2λ² (s − 2q + p)

These eight *terms* are linear in the pulse, so they are averaged over a sample, or summed over
turns, before the derivatives are formed. Special functions are needed only within `_CORE` widths
of the arrival. Beyond it g is 0, and one sample's p, q and s give the next one's.

Where τ ≪ σ those differences cancel. There E is the series Σ (−τ ∂/∂x)ᵏ, the last three terms are
∂⁴p/∂x⁴, ∂³q/∂x³ and ∂²s/∂x², and the lower derivatives follow from p = g − τ ∂p/∂x.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from pulsemorph.model.engines.analytic.compiling import compiled, inlined
from pulsemorph.model.engines.analytic.kernel.lanes import (
    Lanes,
    absolute,
    add_to,
    highest,
    load,
    lowest,
    nearest,
    spread,
    store,
    where,
)
from pulsemorph.model.engines.analytic.kernel.special import exp, mills
from pulsemorph.model.engines.analytic.packing import (
    CURVATURE,
    EXACT,
    TWO_PERIOD,
    VALUE,
    Setup,
    Tape,
)

_CORE = 6.0
_TAIL = 21.0
_HIGHEST_DERIVATIVE = 10  # of g, in the series

Terms: TypeAlias = tuple[Lanes, ...]


class Pulse(NamedTuple):
    area: Lanes
    position: Lanes  # of μ, in samples from the centre of sample 0
    width: Lanes
    tau: Lanes
    closed_form: bool  # or else the series
    scattered: bool


class Slopes(NamedTuple):
    """The chain rule's factors, from the local variables to the parameters."""

    log_freq: Lanes  # ∂ ln(area) / ∂γ
    sigma: float
    dm: Lanes  # ∂μ / ∂DM
    dm_index: Lanes  # ∂μ / ∂ε
    tau: Lanes  # ∂τ / ∂τ_r
    tau_index: Lanes  # ∂τ / ∂δ
    with_indices: bool


class Tail(NamedTuple):
    """The samples after the core."""

    terms: Terms  # of the first
    steps: tuple[Lanes, Lanes, Lanes]  # what `_propagate` needs to go one sample on
    start: int  # of the first
    length: int
    samples: int  # after which the columns wrap


@inlined
def _terms_at(x: Lanes, pulse: Pulse, precision: Lanes, rate: Lanes, integral: bool) -> Terms:
    """(g0, g1, g2, g3, g4, p, q, s) at x, or their integrals up to x."""
    z = x * precision
    density = exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))
    curve = -1.0 * precision * precision
    g0 = density * precision
    g1 = curve * x * g0
    g2 = curve * (x * g1 + g0)
    g3 = curve * (x * g2 + 2.0 * g1)
    if integral:
        outer = density * mills(absolute(z))
        below = where(z < 0.0, outer, 1.0 - outer)
        gaussian = below, g0, g1, g2, g3
    else:
        below = spread(0.0)
        gaussian = g0, g1, g2, g3, curve * (x * g3 + 3.0 * g2)
    tau = pulse.tau
    if not pulse.closed_form:
        # So far out, g is only the least value that `exp` gives, and must not be magnified.
        slope = where(absolute(z) < 2 * _CORE, curve * x, 0.0)
        return gaussian + _series(gaussian, slope, curve, pulse, int(integral))
    ratio = pulse.width * rate
    u = ratio - z
    p = density * mills(absolute(u))
    p = rate * where(u < 0.0, exp(ratio * (0.5 * ratio - z)) - p, p)
    q = ratio * (ratio * g0 - u * p)
    s = 0.5 * ratio * (ratio * p - u * q)
    if integral:
        p, q, s = below - tau * p, below - tau * (p + q), below - tau * (p + q + s)
    return (*gaussian, p, q, s)


@inlined
def _series(gaussian: Terms, slope: Lanes, curve: Lanes, pulse: Pulse, integrals: int) -> Terms:
    """The last three terms from the first five. `slope` and `curve` are the derivatives of ln g."""
    if not pulse.scattered:
        return gaussian[4], gaussian[3], gaussian[2]
    lead = -1.0 * pulse.tau
    p, q, s = gaussian[4], 2.0 * gaussian[4], 6.0 * gaussian[4]
    # Hermite's recurrence, for (−τ)ᵏ⁻⁴ times the kth derivative.
    earlier, term = lead * curve * gaussian[3], gaussian[4]
    for k in range(5, _HIGHEST_DERIVATIVE + 1):
        following = lead * slope * term + (k - 1 - integrals) * earlier
        earlier, term = lead * lead * curve * term, following
        p, q, s = p + term, q + (k - 2) * term, s + (k * (k - 1) / 2) * term
    return p, gaussian[3] + lead * q, gaussian[2] + lead * (3.0 * gaussian[3] + lead * s)


@inlined
def _combine(a: Terms, j: float, b: Terms, k: Lanes) -> Terms:
    """j a + k b."""
    return (
        j * a[0] + k * b[0], j * a[1] + k * b[1], j * a[2] + k * b[2], j * a[3] + k * b[3],
        j * a[4] + k * b[4], j * a[5] + k * b[5], j * a[6] + k * b[6], j * a[7] + k * b[7],
    )  # fmt: skip


@inlined
def _propagate(terms: Terms, c0: Lanes, c1: Lanes, c2: Lanes) -> Terms:
    """Carry the tail on. A step of a = λ Δt has (c0, c1, c2) = e⁻ᵃ (1, a, a² / 2)."""
    zero = spread(0.0)
    p, q, s = terms[5], terms[6], terms[7]
    return zero, zero, zero, zero, zero, c0 * p, c0 * q + c1 * p, c0 * s + c1 * q + c2 * p


@inlined
def _over_all_turns(terms: Terms, turn: Lanes) -> Terms:
    """Add the tails of all earlier turns: the sum of steps of 0, 1, 2, ... times a = `turn`."""
    decay = exp(-1.0 * turn)
    c0 = 1.0 / (1.0 - decay)
    c1 = turn * decay * c0 * c0
    return _propagate(terms, c0, c1, 0.5 * turn * (1.0 + decay) * c0 * c1)


@inlined
def _derivatives(terms: Terms, pulse: Pulse, rate: Lanes) -> Terms:
    """p and its derivatives by x, xx, xxx, xxxx, τ, xτ, xxτ and ττ."""
    g0, g1, g2, g3, _, p, q, s = terms
    if not pulse.closed_form:
        p3 = g3 - pulse.tau * p
        p2 = g2 - pulse.tau * p3
        p1 = g1 - pulse.tau * p2
        q2 = p2 - pulse.tau * q
        return g0 - pulse.tau * p1, p1, p2, p3, p, pulse.tau * q2 - p1, -1.0 * q2, -1.0 * q, 2.0 * s
    p1 = rate * (g0 - p)
    p2 = rate * (g1 - p1)
    p3 = rate * (g2 - p2)
    t = rate * (q - p)
    t1 = -1.0 * rate * (p1 + t)
    tt = 2.0 * rate * rate * (s - 2.0 * q + p)
    return p, p1, p2, p3, rate * (g3 - p3), t, t1, -1.0 * rate * (p2 + t1), tt


@inlined
def _extent(pulse: Pulse, setup: Setup) -> tuple[Lanes, int, int, int]:
    """The position, and the samples at which the core starts, the tail starts and it ends."""
    position, n = pulse.position, setup.samples
    if setup.wrap == EXACT:
        anchor = lowest(position) % n
        position -= n * nearest((position - anchor) * (1 / n))
    reach = pulse.width * (_CORE / setup.step)
    start = lowest(position - reach) + 0.5
    # The last sample of the core lies wholly past it, and so can seed the tail.
    turn = highest(position + reach) + 2.5
    tail = highest(pulse.tau) * (_TAIL / setup.step) if pulse.closed_form else 0.0
    if setup.wrap == EXACT:
        stop = turn + min(tail, n)
    else:
        end = 2 * n if setup.wrap == TWO_PERIOD else n
        start = min(max(start, 0), end)
        turn = min(max(turn, 1), end)
        stop = min(turn + tail, end)
    last = math.floor(stop)
    return position, math.floor(start), min(math.floor(turn), last), last


@inlined
def _sample(
    offset: Lanes, edge: Terms, pulse: Pulse, setup: Setup, precision: Lanes, rate: Lanes
) -> tuple[Terms, Terms]:
    """The terms of the sample that lies `offset` samples after μ, and the next one's `edge`.

    An `edge` holds the integrals up to a sample's start, and serves only without `time_parts`.
    """
    step, parts = setup.step, setup.time_parts
    if parts == 0:
        end = _terms_at((offset + 0.5) * step, pulse, precision, rate, True)
        return _combine(end, 1 / step, edge, -1 / step), end
    terms = _no_terms()
    for part in range(parts):
        x = (offset + ((part + 0.5) * (1 / parts) - 0.5)) * step
        terms = _combine(terms, 1.0, _terms_at(x, pulse, precision, rate, False), 1 / parts)
    return terms, edge


@inlined
def _no_terms() -> Terms:
    zero = spread(0.0)
    return zero, zero, zero, zero, zero, zero, zero, zero


@inlined
def _record(tape: np.ndarray, row: int, terms: Terms) -> None:
    for i in range(8):
        store(tape, row, i, terms[i])


@inlined
def _recorded(tape: np.ndarray, row: int) -> Terms:
    return (
        load(tape, row, 0), load(tape, row, 1), load(tape, row, 2), load(tape, row, 3),
        load(tape, row, 4), load(tape, row, 5), load(tape, row, 6), load(tape, row, 7),
    )  # fmt: skip


@compiled
def trace(
    pulse: Pulse,
    slopes: Slopes,
    setup: Setup,
    order: int,
    columns: np.ndarray,
    first: int,
    sums: np.ndarray,
    tape: Tape,
) -> tuple[int, int]:
    """Walk along the pulse, and return the range of samples that it touches.

    Up to the order of slopes, add the pulse and its derivatives to the nine `columns` from
    `first`, and record its core if the `tape` has room. For CURVATURE, column `first` holds the
    residuals: add their products with the nine `_derivatives` to `sums`, replaying that core.
    """
    position, start, turn, stop = _extent(pulse, setup)
    step, samples = setup.step, setup.samples
    precision = 1.0 / pulse.width
    rate = 1.0 / pulse.tau if pulse.closed_form else spread(0.0)
    row = tape.used[0]
    taped = 0 < turn - start <= len(tape.terms) - row
    tape.used[0] += (turn - start) * taped
    replayed = taped and order == CURVATURE
    terms = edge = weighted = _no_terms()
    if setup.time_parts == 0 and not replayed:
        edge = _terms_at((start - 0.5 - position) * step, pulse, precision, rate, True)
    index = start % samples
    for n in range(start, turn):
        if replayed:
            terms = _recorded(tape.terms, row + n - start)
        else:
            terms, edge = _sample(n - position, edge, pulse, setup, precision, rate)
            if taped:
                _record(tape.terms, row + n - start, terms)
        if order == CURVATURE:
            weighted = _combine(weighted, 1.0, terms, load(columns, first, index))
        else:
            d = _derivatives(terms, pulse, rate)
            _add_columns(columns, first, index, pulse.area, d, slopes, order)
        index = index + 1 if index + 1 < samples else 0
    if stop > turn:
        decay = exp(-step * rate)
        c1 = decay * step * rate
        steps = decay, c1, 0.5 * c1 * step * rate
        terms = _propagate(terms, steps[0], steps[1], steps[2])
        if setup.wrap == EXACT:
            terms = _over_all_turns(terms, rate * (samples * step))
        tail = Tail(terms, steps, index, stop - turn, samples)
        if order == CURVATURE:
            weighted = _combine(weighted, 1.0, _weighted_tail(tail, columns, first), 1.0)
        else:
            _add_tail(tail, columns, first, pulse.area, rate, slopes, order)
    if order == CURVATURE:
        d = _derivatives(weighted, pulse, rate)
        for i in range(9):
            add_to(sums, 0, i, pulse.area * d[i])
    low = start % samples
    return (low, low + stop - start) if low + stop - start <= samples else (0, samples)


@inlined
def _weighted_tail(tail: Tail, columns: np.ndarray, residuals: int) -> Terms:
    """The sum of the tail's terms times the column `residuals`."""
    terms, index = tail.terms, tail.start
    zero = p = q = s = spread(0.0)
    for _ in range(tail.length):
        residual = load(columns, residuals, index)
        p, q, s = p + residual * terms[5], q + residual * terms[6], s + residual * terms[7]
        terms = _propagate(terms, tail.steps[0], tail.steps[1], tail.steps[2])
        index = index + 1 if index + 1 < tail.samples else 0
    return zero, zero, zero, zero, zero, p, q, s


@inlined
def _add_tail(
    tail: Tail,
    columns: np.ndarray,
    first: int,
    area: Lanes,
    rate: Lanes,
    slopes: Slopes,
    order: int,
) -> None:
    """Where g is 0, only p and q are needed, and each derivative by x is a factor of −λ.

    The derivatives that no column uses are left at 0.
    """
    p, q, index = tail.terms[5], tail.terms[6], tail.start
    zero = spread(0.0)
    for _ in range(tail.length):
        d = p, -1.0 * rate * p, rate * rate * p, zero, zero, rate * (q - p), zero, zero, zero
        _add_columns(columns, first, index, area, d, slopes, order)
        p, q = tail.steps[0] * p, tail.steps[0] * q + tail.steps[1] * p
        index = index + 1 if index + 1 < tail.samples else 0


@inlined
def _add_columns(
    columns: np.ndarray, first: int, n: int, area: Lanes, d: Terms, slopes: Slopes, order: int
) -> None:
    """The columns follow `parameters.PER_COMPONENT`, then `parameters.GLOBAL`."""
    value = area * d[0]
    add_to(columns, first, n, value)
    if order == VALUE:
        return
    by_arrival = -1.0 * area * d[1]
    by_tau = area * d[5]
    add_to(columns, first + 1, n, value * slopes.log_freq)
    add_to(columns, first + 2, n, value * slopes.log_freq * slopes.log_freq)
    add_to(columns, first + 3, n, by_arrival)
    add_to(columns, first + 4, n, area * slopes.sigma * d[2])
    add_to(columns, first + 5, n, by_arrival * slopes.dm)
    add_to(columns, first + 7, n, by_tau * slopes.tau)
    if slopes.with_indices:
        add_to(columns, first + 6, n, by_arrival * slopes.dm_index)
        add_to(columns, first + 8, n, by_tau * slopes.tau_index)
