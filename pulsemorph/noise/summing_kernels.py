"""The loops of `summing.py`, in the precision of their arguments.

Complex arrays come as real ones that hold real and imaginary parts in turn. Those that start at
harmonic 0 are called `parts`, and the others start at harmonic 1.
"""

import numpy as np

from pulsemorph.spectra.kernels.compiling import entry_point

_CACHED_CHANNELS = 16


@entry_point
def add_moments(
    parts: np.ndarray, shares: np.ndarray, mean: np.ndarray, squares: np.ndarray
) -> None:
    """Add up `parts` (row, channel, part) and their squares, times `shares` (row, channel)."""
    for first in range(0, len(mean), _CACHED_CHANNELS):
        for row in range(len(parts)):
            for channel in range(first, min(first + _CACHED_CHANNELS, len(mean))):
                share = shares[row, channel]
                for i in range(mean.shape[1]):
                    part = parts[row, channel, i + 2]
                    mean[channel, i] += share * part
                    squares[channel, i] += share * part * part


@entry_point
def subtract_pulse(
    parts: np.ndarray,
    channels: np.ndarray,
    matched: np.ndarray,
    pulse: np.ndarray,
    flux: np.ndarray,
    residual: np.ndarray,
) -> None:
    """Measure the `flux` of these channels with `matched`, and take that much of `pulse` away."""
    for index in range(len(channels)):
        channel, amount = channels[index], parts.dtype.type(0)
        for i in range(pulse.shape[1]):
            amount += matched[channel, i] * parts[channel, i + 2]
        for i in range(pulse.shape[1]):
            residual[index, i] = parts[channel, i + 2] - amount * pulse[channel, i]
        flux[channel] = amount


@entry_point
def measure_power(
    residual: np.ndarray, line: float, power: np.ndarray, fast: np.ndarray, has_line: np.ndarray
) -> None:
    """Half the squared size of each harmonic, its mean over the faster half of them, and whether
    any is over `line` times that.
    """
    count, real = power.shape[1], power.dtype.type
    for channel in range(len(power)):
        total, lines = real(0), np.int32(0)
        for k in range(count):
            x, y = residual[channel, 2 * k], residual[channel, 2 * k + 1]
            power[channel, k] = own = (x * x + y * y) * real(0.5)
            total += own if k >= count // 2 else real(0)
        fast[channel] = total / (count - count // 2)
        limit = real(line * fast[channel])
        for k in range(count):
            lines = np.int32(lines + (power[channel, k] > limit))
        has_line[channel] = lines > 0


@entry_point
def add_dispersed(
    residual: np.ndarray,
    undispersed: np.ndarray,
    channels: np.ndarray,
    weights: np.ndarray,
    band: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add `weights` × `residual` × conj(`undispersed[channels]`) into the `sums` of each `band`."""
    for index in range(len(channels)):
        form, weight, target = undispersed[channels[index]], weights[index], sums[band[index]]
        for k in range(len(target) // 2):
            x, y = weight * residual[index, 2 * k], weight * residual[index, 2 * k + 1]
            cos, sin = form[2 * k], form[2 * k + 1]
            target[2 * k] += x * cos + y * sin
            target[2 * k + 1] += y * cos - x * sin
