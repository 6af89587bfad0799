"""Noise that is correlated between the bins of a profile: red noise and periodic interference.

Each channel has a white level, and a variance for each octave of harmonics that is raised above
that level only where the excess is significant. A variance is that of a harmonic's real or
imaginary part, so power = |harmonic|² / 2 is exponentially distributed about it.
"""

from functools import cache

import numpy as np
from scipy.special import fdtri

from pulsemorph.noise.white import pool_with_neighbours

_CHANCE = 1e-4  # that white noise is called red, for each channel and octave
_SHARED_SIGMAS = 4.5
_KNOWN = 10**6  # in place of the number of harmonics behind a level that is known


def harmonic_variance(
    power: np.ndarray, given: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's white level, and the variance over (channel, harmonic).

    `given` is the white level where it is known.
    """
    from pulsemorph.noise import kernels

    power = _as_rows(power)
    channels, count = power.shape
    floor = 1e-12 * power.sum(axis=1) / count + 1e-300
    white = np.maximum(fast_level(power), floor) if given is None else np.array(given, float)
    fast = count - count // 2
    variance = _excess(power, white, fast if given is None else _KNOWN)
    total, number = np.zeros((2, count))
    kernels.add_white_columns(power, white, variance, total, number)
    # The level's own noise makes a ratio to it too high on average.
    bias = 1 + 1 / fast if given is None else 1.0
    shared, level = _shared_excess(total / bias, number, fast), white
    if given is None:
        # Every harmonic that has proved to be white now helps to measure the level.
        total, used = np.empty((2, channels))
        kernels.sum_white_rows(power, variance, shared, total, used)
        better = np.maximum(total / np.maximum(used - 0.5, 0.5), floor)
        level = np.where(used >= fast, better, white)
        level = pool_with_neighbours(level, 2.0 * np.maximum(used, fast))
    kernels.turn_into_variance(variance, shared, white, level)
    return level, variance


def excess_by_octave(ratio: np.ndarray) -> np.ndarray:
    """From power over a known white level, the variance over that level; exactly 1 if it is white.

    The slow octaves hold few harmonics, which can be weak by chance. So in a row that is red
    anywhere, no octave counts as quieter than a faster one. A line counts with its own power.
    """
    return _excess(_as_rows(ratio), np.ones(len(ratio)), _KNOWN)


def power_of(harmonics: np.ndarray) -> np.ndarray:
    from pulsemorph.noise import kernels

    power = np.empty(harmonics.shape)
    kernels.fill_power(np.ascontiguousarray(harmonics, complex), power)
    return power


def fast_level(power: np.ndarray) -> np.ndarray:
    """Each channel's level in the upper half of its harmonics, which hold least of any pulse."""
    return _clipped_means(power, power.shape[1] // 2)


@cache
def octave_edges(count: int) -> np.ndarray:
    """The octaves are harmonics 1–2, 3–4, 5–8 and so on."""
    inner = 2 ** np.arange(1, max(count, 2).bit_length())
    return np.array([0, *inner[1.5 * inner <= count], count])


def clipped_mean(power: np.ndarray) -> np.ndarray:
    """The mean along the last axis, hardly moved by a few values far above the rest."""
    return _clipped_means(power.reshape(-1, power.shape[-1]), 0).reshape(power.shape[:-1])


def _clipped_means(power: np.ndarray, first: int) -> np.ndarray:
    from pulsemorph.noise import kernels

    means = np.empty(len(power))
    kernels.fill_clipped_means(_as_rows(power), first, means)
    return means


def _excess(power: np.ndarray, white: np.ndarray, level_count: int) -> np.ndarray:
    """`level_count` harmonics have measured each white level."""
    from pulsemorph.noise import kernels

    count, excess = power.shape[1], np.empty(power.shape)
    limits = _limits(count, level_count)
    kernels.fill_excess(power, white, octave_edges(count), limits, np.empty(len(limits)), excess)
    return excess


def _as_rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, float)


@cache
def _limits(count: int, level_count: int) -> np.ndarray:
    return np.asarray(fdtri(2 * np.diff(octave_edges(count)), 2 * level_count, 1 - _CHANCE))


def _shared_excess(total: np.ndarray, count: np.ndarray, level_count: int) -> np.ndarray:
    """An excess too slight for one channel, which those that seem white show together.

    In each harmonic, `count` of them have this `total` of power over their levels.
    """
    edges = octave_edges(len(total))
    sizes = edges[1:] - edges[:-1]
    by_octave = (np.add.reduceat(v, edges[:-1]).repeat(sizes) for v in (total, count))
    level_variance = 1 / (level_count * np.maximum(count, 1))
    factor = np.ones(len(total))
    for summed, number in (tuple(by_octave), (total, count)):
        mean, spread = (
            summed / np.maximum(number, 1),
            np.sqrt(1 / np.maximum(number, 1) + level_variance),
        )
        # The cube root of a mean of powers is close to normal.
        significant = np.cbrt(mean / factor) > 1 + _SHARED_SIGMAS * spread / 3
        factor = np.where(significant, mean, factor)
    return factor
