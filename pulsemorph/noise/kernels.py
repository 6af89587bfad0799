"""The loops of `correlated` and `common_mode`, over contiguous arrays of (channel, harmonic)."""

import math

import numpy as np

from pulsemorph.spectra.kernels.compiling import compiled, entry_point

_LINE = 12.0  # white noise passes this many times its mean power in 6e-6 of the harmonics
_CLIP, _CLIPPINGS = 6.0, 3


@compiled
def _clipped_mean(values: np.ndarray) -> float:
    mean = math.inf
    for _ in range(1 + _CLIPPINGS):
        limit, total, clipped = _CLIP * mean, 0.0, 0
        for k in range(len(values)):
            total += limit if values[k] > limit else values[k]
            clipped += values[k] > limit
        mean = total / len(values)
        if not clipped and limit < math.inf:
            break
    return mean


@entry_point
def fill_power(values: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(out)):
        for k in range(out.shape[1]):
            out[c, k] = (values[c, k].real ** 2 + values[c, k].imag ** 2) / 2


@entry_point
def fill_clipped_means(power: np.ndarray, first: int, out: np.ndarray) -> None:
    """Of each row, from the column `first` on."""
    for c in range(len(power)):
        out[c] = _clipped_mean(power[c][first:])


@entry_point
def fill_excess(
    power: np.ndarray,
    white: np.ndarray,
    edges: np.ndarray,
    limits: np.ndarray,
    means: np.ndarray,
    out: np.ndarray,
) -> None:
    """See `excess_by_octave`. An octave is red above its limit. `means` is room for the octaves."""
    for c in range(len(power)):
        row, factor, unit, red = power[c], out[c], 1 / white[c], False
        for octave in range(len(limits)):
            means[octave] = unit * _clipped_mean(row[edges[octave] : edges[octave + 1]])
            red |= means[octave] > limits[octave]
        for k in range(len(row)):
            factor[k] = 1.0
        raised = 1.0
        for octave in range(len(limits) - 1 if red else -1, -1, -1):
            size = edges[octave + 1] - edges[octave]
            if means[octave] > 1 + 1 / math.sqrt(size):
                # A weight made from n harmonics is too high on average, by about 1 / n.
                raised = max(raised, means[octave] * (1 + 1 / size))
            for k in range(edges[octave], edges[octave + 1]):
                factor[k] = raised
        for k in range(len(row)):
            ratio = row[k] * unit
            factor[k] = ratio if ratio > _LINE * factor[k] else factor[k]


@entry_point
def add_white_columns(
    power: np.ndarray, white: np.ndarray, excess: np.ndarray, total: np.ndarray, count: np.ndarray
) -> None:
    """The sum of power / white in each harmonic where there is no excess, and the number summed."""
    for c in range(len(power)):
        unit = 1 / white[c]
        for k in range(power.shape[1]):
            is_white = 1.0 if excess[c, k] == 1 else 0.0
            total[k] += is_white * power[c, k] * unit
            count[k] += is_white


@entry_point
def sum_white_rows(
    power: np.ndarray, own: np.ndarray, shared: np.ndarray, total: np.ndarray, count: np.ndarray
) -> None:
    """The sum of each channel's power where neither excess is above 1, and the number summed."""
    for c in range(len(power)):
        summed = number = 0.0
        for k in range(power.shape[1]):
            is_white = 1.0 if own[c, k] * shared[k] == 1 else 0.0
            summed += is_white * power[c, k]
            number += is_white
        total[c], count[c] = summed, number


@entry_point
def turn_into_variance(
    excess: np.ndarray, shared: np.ndarray, white: np.ndarray, level: np.ndarray
) -> None:
    """In place. The larger excess is a factor on `white`. With none, the variance is `level`."""
    for c in range(len(excess)):
        unit, least = white[c], level[c]
        for k in range(excess.shape[1]):
            factor = excess[c, k] if excess[c, k] > shared[k] else shared[k]
            excess[c, k] = factor * unit if (factor > 1) & (factor * unit > least) else least


@entry_point
def add_along_pattern(
    data: np.ndarray,
    variance: np.ndarray,
    pattern: np.ndarray,
    band: np.ndarray,
    total: np.ndarray,
    information: np.ndarray,
) -> None:
    """total[band] += pattern · data / variance; information[band] += pattern² / variance"""
    for c in range(len(band)):
        sums, squares, share = total[band[c]], information[band[c]], pattern[c]
        for k in range(len(sums)):
            weight = share / variance[c, k]
            sums[k] += complex(weight * data[c, k].real, weight * data[c, k].imag)
            squares[k] += weight * share
