"""Rotating rows by Fourier transform, where their length is a power of two.

A block of rows stays in the cache from the transform, through the phase ramp, to the inverse, which
is several times quicker than SciPy's two transforms with a ramp between them. A block is over
(sample, row), so the code reads as if for one row, and each number in it is a vector of rows.
A real row of length 2m is transformed as m complex numbers, and then untangled.
"""

import math
from functools import cache

import numpy as np

from pulsemorph.spectra.kernels.compiling import compiled, entry_point
from pulsemorph.spectra.kernels.vectors import (
    WIDTH,
    load,
    prefetch,
    repeated,
    store,
    transpose_tile,
)


def rotate_blocks(values: np.ndarray, samples: np.ndarray, harmonics: np.ndarray) -> int:
    """Move the leading rows of `values` earlier by `samples`, and put their `rfft` in `harmonics`.

    Returns how many rows that was done to. Both arrays are C-ordered, in single precision.
    """
    count, nsample = len(values) // WIDTH * WIDTH, values.shape[1]
    if not count or nsample < WIDTH or nsample.bit_count() > 1:
        return 0
    turns = samples[:count] / nsample
    steps = np.exp(2j * np.pi * (turns - np.rint(turns)))
    room = _aligned_zeros((2, nsample + 2, WIDTH))
    _rotate(values[:count], steps, *_tables(nsample // 2), *room, harmonics.view(np.float32))
    return count


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """A vector that straddles two cache lines takes twice as long to store."""
    size = math.prod(shape)
    room = np.zeros(size + WIDTH, np.float32)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][:size].reshape(shape)


@cache
def _tables(half: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices below `half`, those with reversed bits, and the cosine and sine of πk / half."""
    reversed_bits = np.zeros(1, np.intp)
    while len(reversed_bits) < half:
        reversed_bits = np.concatenate([2 * reversed_bits, 2 * reversed_bits + 1])
    angles = np.pi * np.arange(half + 1) / half
    circle = np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    return np.arange(half), reversed_bits, circle


@entry_point
def _rotate(
    values: np.ndarray,
    steps: np.ndarray,
    in_order: np.ndarray,
    reversed_bits: np.ndarray,
    circle: np.ndarray,
    block: np.ndarray,
    spectrum: np.ndarray,
    harmonics: np.ndarray,
) -> None:
    nsample, half = values.shape[1], len(in_order)
    forward, inverse = np.float32(1), np.float32(-1)
    for first in range(0, len(values), WIDTH):
        for i in range(0, nsample, WIDTH):
            transpose_tile(values, first, i, block, i, 0)
        _transform(block, reversed_bits, circle, forward)

        for k in range(half + 1):
            own, mirror = reversed_bits[k & (half - 1)], reversed_bits[-k & (half - 1)]
            _untangle(block, own, mirror, circle[k, 0], circle[k, 1], 0.5, spectrum, k)
            # Tiles cross the rows, which hides from the processor what will be needed next.
            prefetch(harmonics, first, 2 * k * WIDTH)
            prefetch(harmonics, first, (2 * k + 1) * WIDTH)
            prefetch(values, first + WIDTH, 2 * k * WIDTH)
            prefetch(values, first + WIDTH, (2 * k + 1) * WIDTH)
        _apply_ramp(spectrum, steps[first:], block)
        store(spectrum, 1, 0, repeated(0))
        store(spectrum, nsample + 1, 0, repeated(0))
        for i in range(0, nsample, WIDTH):
            transpose_tile(spectrum, i, 0, harmonics, first, i)
        for row in range(WIDTH):
            harmonics[first + row, nsample] = spectrum[nsample, row]
            harmonics[first + row, nsample + 1] = 0

        for k in range(half):
            place, scale = reversed_bits[k], 1 / nsample
            _untangle(spectrum, k, half - k, -circle[k, 0], circle[k, 1], scale, block, place)
        _transform(block, in_order, circle, inverse)
        for i in range(0, nsample, WIDTH):
            transpose_tile(block, i, 0, values, first, i)


@compiled
def _transform(block: np.ndarray, places: np.ndarray, circle: np.ndarray, sign: float) -> None:
    """Radix 2, in place; a `sign` of −1 gives the inverse, unscaled.

    Output k lands at `places[k]`, and input k is taken from the place of k with its bits reversed.
    """
    span, groups = 1, len(places) // 2
    while groups:
        for offset in range(span):
            angle = 2 * groups * offset
            cos, sin = repeated(circle[angle, 0]), repeated(sign * circle[angle, 1])
            for group in range(groups):
                first = np.uintp(2 * span * group + offset)
                low, high = 2 * places[first], 2 * places[first + np.uintp(span)]
                x, y = load(block, low, 0), load(block, low + 1, 0)
                real, imag = load(block, high, 0), load(block, high + 1, 0)
                u, v = real * cos + imag * sin, imag * cos - real * sin
                store(block, low, 0, x + u)
                store(block, low + 1, 0, y + v)
                store(block, high, 0, x - u)
                store(block, high + 1, 0, y - v)
        span, groups = 2 * span, groups // 2


@compiled
def _untangle(
    block: np.ndarray,
    own: int,
    mirror: int,
    cos: float,
    sin: float,
    scale: float,
    out: np.ndarray,
    place: int,
) -> None:
    """Harmonic k of real rows, from k and m − k of their transform. With −`cos`, the reverse."""
    real, imag = load(block, 2 * own, 0), load(block, 2 * own + 1, 0)
    mirror_real, mirror_imag = load(block, 2 * mirror, 0), load(block, 2 * mirror + 1, 0)
    x, y, u, v = real + mirror_real, imag - mirror_imag, imag + mirror_imag, mirror_real - real
    c, s = repeated(cos), repeated(sin)
    store(out, 2 * place, 0, repeated(scale) * (x + (u * c + v * s)))
    store(out, 2 * place + 1, 0, repeated(scale) * (y + (v * c - u * s)))


@compiled
def _apply_ramp(spectrum: np.ndarray, steps: np.ndarray, ramp: np.ndarray) -> None:
    """Multiply harmonic k by `steps` to the power k. `steps` and `ramp` are overwritten.

    Only the powers of two are made in double precision. Each other is the product of a few.
    """
    power = 1
    for k in range(1, len(spectrum) // 2):
        if k & (k - 1):
            _multiply(ramp, k - power, ramp, power, k)
        else:
            power = k
            for row in range(WIDTH):
                ramp[2 * k, row], ramp[2 * k + 1, row] = steps[row].real, steps[row].imag
                steps[row] *= steps[row]
        _multiply(spectrum, k, ramp, k, k)


@compiled
def _multiply(block: np.ndarray, i: int, factors: np.ndarray, j: int, place: int) -> None:
    """block[place] = block[i] × factors[j], as complex numbers."""
    x, y = load(block, 2 * i, 0), load(block, 2 * i + 1, 0)
    u, v = load(factors, 2 * j, 0), load(factors, 2 * j + 1, 0)
    store(block, 2 * place, 0, x * u - y * v)
    store(block, 2 * place + 1, 0, x * v + y * u)
