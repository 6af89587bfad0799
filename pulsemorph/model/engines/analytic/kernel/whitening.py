"""Preparing data for the fit: packing it into lanes, and measuring its noise."""

import math

import numpy as np

from pulsemorph.model.engines.analytic.compiling import compiled, entry_point
from pulsemorph.model.engines.analytic.kernel.lanes import (
    absolute,
    add_to,
    as_single,
    lane_numbers,
    load,
    load_rows,
    lowest,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    total,
    where,
)
from pulsemorph.model.engines.analytic.packing import LANES, NOISE_FLOOR

_LEVELS = 3
_OWN_LIMIT = 4.0
_SHARED_LIMIT = 3.0
_ROUNDS = 12
# The rows of `moments`.
_VARIANCE, _COUNT, _LIMIT = range(3)


@entry_point
def whiten(
    values: np.ndarray, weight: np.ndarray, centre: bool, packed: np.ndarray, statistics: np.ndarray
) -> None:
    """Pack (values − level) × weight, with NaN for whatever is masked, infinite or of no weight.

    `weight` is a column. If it is empty, each channel is divided by its range instead.
    The level is the mean if `centre`, and comes off in double precision, so that single precision
    then loses nothing. A channel's `statistics` are its level, samples, sum of squares and range.
    """
    given = values.shape[1]
    for block in range(len(packed)):
        first = block * LANES
        level = count = power = spread(0.0)
        least, most = spread(math.inf), spread(-math.inf)
        for n in range(given):
            value = load_rows(values, first, n)
            finite = absolute(value) < math.inf
            level += where(finite, value, 0.0)
            count += where(finite, 1.0, 0.0)
            least, most = minimum(value, least), maximum(value, most)
        span = where(least > most, math.nan, most - least)
        scale = load_rows(weight, first, 0) if len(weight) else where(span > 0.0, 1.0 / span, 0.0)
        live = where(lane_numbers() < len(values) - first, scale, 0.0) > 0.0
        count, scale = where(live, count, 0.0), where(live, scale, math.nan)
        level = where(count > 0.0, level / count, 0.0) if centre else spread(0.0)
        for n in range(given):
            value = as_single((load_rows(values, first, n) - level) * scale)
            finite = absolute(value) < math.inf
            store(packed, block, n, where(finite, value, math.nan))
            power += where(finite, value * value, 0.0)
        for n in range(given, packed.shape[1]):
            store(packed, block, n, math.nan)
        for row, statistic in enumerate((level, count, power, span)):
            store(statistics, block, row, statistic)


@entry_point
def haar_variance(
    packed: np.ndarray, details: np.ndarray, quiet: np.ndarray, moments: np.ndarray
) -> None:
    """Each channel's variance, and the coefficients that gave it, in rows 0 and 1 of `moments`.

    Blocks are judged in groups, as many as the scratch array `details` has room for.
    """
    for first in range(0, len(packed), len(details)):
        blocks, size = min(len(details), len(packed) - first), 0
        for b in range(blocks):
            size = _haar_details(packed, first + b, details, b)
            _first_moments(details, b, size, moments, first + b)
        for _ in range(_ROUNDS):
            _find_quiet(details, blocks, size, moments, first, quiet)
            settled = True
            for b in range(blocks):
                settled &= _clip(details, b, size, quiet, moments, first + b)
            if settled:
                break


@compiled
def _haar_details(packed: np.ndarray, block: int, details: np.ndarray, row: int) -> int:
    """The orthonormal coefficients of the finest scales. Returns how many there are."""
    size = 0
    for level in range(_LEVELS):
        half, norm = 2**level, 2 ** (-(level + 1) / 2)
        for start in range(0, packed.shape[1] - 2 * half + 1, 2 * half):
            difference = spread(0.0)
            for n in range(start, start + half):
                difference += load(packed, block, n) - load(packed, block, n + half)
            store(details, row, size, norm * difference)
            size += 1
    return size


@compiled
def _first_moments(
    details: np.ndarray, row: int, size: int, moments: np.ndarray, block: int
) -> None:
    """Start from the mean absolute value, which outliers raise less than they do the variance."""
    count = ties = deviation = spread(0.0)
    smallest = spread(1.0)
    for n in range(size):
        value = absolute(load(details, row, n))
        count += where(value == value, 1.0, 0.0)
        ties += where(value == 0.0, 1.0, 0.0)
        deviation += where(value == value, value, 0.0)
        smallest = minimum(where(value > 0.0, value, 1.0), smallest)
    variance = maximum(deviation * deviation / (count * count) * (math.pi / 2), NOISE_FLOOR**2)
    store(moments, block, _VARIANCE, where(count > 0.0, variance, math.nan))
    # In coarsely quantised data most coefficients are 0, and the few others are the noise.
    coarse = where(ties > 0.5 * count, smallest, 0.0) > 0.03
    store(moments, block, _LIMIT, where(coarse, math.inf, _OWN_LIMIT**2))


@compiled
def _find_quiet(
    details: np.ndarray, blocks: int, size: int, moments: np.ndarray, first: int, quiet: np.ndarray
) -> None:
    """Set `quiet[0]` to 1 for each coefficient that does not stand out in the group's sum."""
    members = 0.0
    for n in range(size):
        store(quiet, 0, n, 0.0)
    for b in range(blocks):
        variance = load(moments, first + b, _VARIANCE)
        members += total(where(variance > 0.0, 1.0, 0.0))
        weight = 1.0 / sqrt(variance)
        for n in range(size):
            value = weight * load(details, b, n)
            add_to(quiet, 0, n, where(value == value, value, 0.0))
    # Among few channels the sum is mostly the channel itself, and a tight cut would bias it.
    limit = (_SHARED_LIMIT if members >= 8 else _OWN_LIMIT) * math.sqrt(members)
    count = 0
    for n in range(size):
        small = abs(total(load(quiet, 0, n))) < limit
        store(quiet, 0, n, 1.0 if small else 0.0)
        count += small
    # Noise that all channels share would otherwise leave nothing to measure.
    for n in range(size if count < 0.1 * size else 0):
        store(quiet, 0, n, 1.0)


@compiled
def _clip(
    details: np.ndarray, row: int, size: int, quiet: np.ndarray, moments: np.ndarray, block: int
) -> bool:
    """Measure the variance without the outliers. Returns whether it has settled."""
    previous = load(moments, block, _VARIANCE)
    limit = previous * load(moments, block, _LIMIT)
    count = power = spread(0.0)
    for n in range(size):
        square = load(details, row, n) * load(details, row, n)
        count += where(square < limit, load(quiet, 0, n), 0.0)
        power += where(square < limit, square * load(quiet, 0, n), 0.0)
    variance = where(count > 0.0, maximum(power / count, NOISE_FLOOR**2), previous)
    store(moments, block, _VARIANCE, variance)
    store(moments, block, _COUNT, count)
    return lowest(where(absolute(variance - previous) > 0.4 * previous, 0.0, 1.0)) > 0
