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
_LINE = 12.0  # white noise passes this many times its mean power in 6e-6 of the harmonics
_CLIP, _CLIPPINGS = 6.0, 3
_SHARED_SIGMAS = 4.5
_KNOWN = 10**6  # in place of the number of harmonics behind a level that is known


def harmonic_variance(
    power: np.ndarray, given: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's white level, and the variance over (channel, harmonic).

    `given` is the white level where it is known.
    """
    count = power.shape[1]
    fast = power[:, count // 2 :]
    floor = 1e-12 * power.sum(axis=1) / count + 1e-300
    white = np.maximum(clipped_mean(fast), floor) if given is None else given
    ratio = power / white[:, None]
    own = excess_by_octave(ratio, fast.shape[1] if given is None else _KNOWN)
    plain = own == 1
    # The level's own noise makes a ratio to it too high on average.
    bias = 1 + 1 / fast.shape[1] if given is None else 1.0
    factor = np.maximum(own, _shared_excess(ratio / bias, plain, fast.shape[1]))
    if given is None:
        # Every harmonic that has proved to be white now helps to measure the level.
        plain = factor == 1
        used = plain.sum(axis=1)
        better = np.sum(power, axis=1, where=plain) / np.maximum(used - 0.5, 0.5)
        level = np.where(used >= fast.shape[1], np.maximum(better, floor), white)
        level = pool_with_neighbours(level, 2.0 * np.maximum(used, fast.shape[1]))
        return level, np.where(
            plain, level[:, None], np.maximum(factor * white[:, None], level[:, None])
        )
    return white, factor * white[:, None]


def excess_by_octave(ratio: np.ndarray, level_count: int = _KNOWN) -> np.ndarray:
    """From power over the white level, the variance over that level; exactly 1 if it is white.

    The slow octaves hold few harmonics, which can be weak by chance. So in a row that is red
    anywhere, no octave counts as quieter than a faster one.
    """
    edges = octave_edges(ratio.shape[1])
    sizes = np.diff(edges)
    means = np.add.reduceat(ratio, edges[:-1], axis=1) / sizes
    for _ in range(_CLIPPINGS):
        limits = np.repeat(_CLIP * means, sizes, axis=1)
        if not (ratio > limits).any():
            break
        means = np.add.reduceat(np.minimum(ratio, limits), edges[:-1], axis=1) / sizes
    red = (means > _limits(ratio.shape[1], level_count)).any(axis=1, keepdims=True)
    if not red.any():
        return np.where(ratio > _LINE, ratio, 1.0)
    # A weight made from n harmonics is too high on average, by about 1 / n.
    raised = np.where(means > 1 + 1 / np.sqrt(sizes), means * (1 + 1 / sizes), 1)
    raised = np.maximum.accumulate(raised[:, ::-1], axis=1)[:, ::-1]
    factor = np.repeat(np.where(red, raised, 1), sizes, axis=1)
    return np.where(ratio > _LINE * factor, ratio, factor)


@cache
def octave_edges(count: int) -> np.ndarray:
    """The octaves are harmonics 1–2, 3–4, 5–8 and so on."""
    inner = 2 ** np.arange(1, max(count, 2).bit_length())
    return np.array([0, *inner[1.5 * inner <= count], count])


def clipped_mean(power: np.ndarray) -> np.ndarray:
    """The mean along the last axis, hardly moved by a few values far above the rest."""
    mean = power.mean(axis=-1)
    for _ in range(_CLIPPINGS):
        mean = np.minimum(power, _CLIP * mean[..., None]).mean(axis=-1)
    return np.asarray(mean)


@cache
def _limits(count: int, level_count: int) -> np.ndarray:
    return np.asarray(fdtri(2 * np.diff(octave_edges(count)), 2 * level_count, 1 - _CHANCE))


def _shared_excess(ratio: np.ndarray, plain: np.ndarray, level_count: int) -> np.ndarray:
    """An excess too slight for one channel, which those that seem white show together."""
    total, count = np.sum(ratio, axis=0, where=plain), plain.sum(axis=0)
    edges = octave_edges(ratio.shape[1])
    by_octave = (np.repeat(np.add.reduceat(v, edges[:-1]), np.diff(edges)) for v in (total, count))
    level_variance = 1 / (level_count * np.maximum(count, 1))
    factor = np.ones(ratio.shape[1])
    for summed, number in (tuple(by_octave), (total, count)):
        mean, spread = (
            summed / np.maximum(number, 1),
            np.sqrt(1 / np.maximum(number, 1) + level_variance),
        )
        # The cube root of a mean of powers is close to normal.
        significant = np.cbrt(mean / factor) > 1 + _SHARED_SIGMAS * spread / 3
        factor = np.where(significant, mean, factor)
    return factor
