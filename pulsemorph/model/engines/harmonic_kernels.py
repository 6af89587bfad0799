"""The loops over channels and harmonics that a fit against a template repeats.

Arrays are contiguous, over (channel, harmonic from 1). An input may have more harmonics than the
output. `turns` is each channel's delay, and `phasors` is room for two rows of harmonics.
"""

import math

import numpy as np

from pulsemorph.spectra.kernels.compiling import compiled, entry_point


@compiled
def _fill_phasors(turns: float, real: np.ndarray, imag: np.ndarray) -> None:
    """exp(−2πi k turns). Each step doubles those that are known, so it can be vectorised."""
    if not len(real):
        return
    angle = -2 * math.pi * (turns - np.rint(turns))
    real[0], imag[0], known = math.cos(angle), math.sin(angle), 1
    while known < len(real):
        a, b = real[known - 1], imag[known - 1]
        next_real, next_imag = real[known:], imag[known:]
        for k in range(min(known, len(next_real))):
            next_real[k], next_imag[k] = real[k] * a - imag[k] * b, real[k] * b + imag[k] * a
        known *= 2


@entry_point
def fill_delays(turns: np.ndarray, phasors: np.ndarray, out: np.ndarray) -> None:
    """out = exp(−2πi k turns)"""
    real, imag = phasors[0], phasors[1]
    for c in range(len(turns)):
        _fill_phasors(turns[c], real, imag)
        for k in range(len(real)):
            out[c, k] = complex(real[k], imag[k])


@entry_point
def fill_delayed(
    values: np.ndarray, turns: np.ndarray, phasors: np.ndarray, out: np.ndarray
) -> None:
    """out = values · exp(−2πi k turns)"""
    real, imag = phasors[0], phasors[1]
    for c in range(len(turns)):
        _fill_phasors(turns[c], real, imag)
        for k in range(len(real)):
            out[c, k] = values[c, k] * complex(real[k], imag[k])


@entry_point
def fill_pulses(
    shape: np.ndarray,
    gains: np.ndarray,
    omega: np.ndarray,
    turns: np.ndarray,
    tau: np.ndarray,
    phasors: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = gains · shape · exp(−2πi k turns) / (1 + iωτ)"""
    real, imag = phasors[0], phasors[1]
    for c in range(len(turns)):
        _fill_phasors(turns[c], real, imag)
        gain, tail = gains[c], tau[c]
        for k in range(len(omega)):
            x = omega[k] * tail
            passed = gain / (1 + x * x)
            out[c, k] = shape[c, k] * complex(real[k], imag[k]) * complex(passed, -x * passed)


@entry_point
def fill_products(
    shape: np.ndarray, variance: np.ndarray, data: np.ndarray, power: np.ndarray, cross: np.ndarray
) -> None:
    """power = |shape|² / variance, and cross = conj(shape) · data / variance"""
    for c in range(len(power)):
        for k in range(power.shape[1]):
            real, imag, weight = shape[c, k].real, shape[c, k].imag, 1 / variance[c, k]
            power[c, k] = weight * (real * real + imag * imag)
            cross[c, k] = complex(weight * real, -weight * imag) * data[c, k]


@entry_point
def sum_chi2(first: np.ndarray, second: np.ndarray, variance: np.ndarray) -> float:
    """Σ Re(conj(first) · second) / variance"""
    total = 0.0
    for c in range(len(first)):
        for k in range(first.shape[1]):
            a, b = first[c, k], second[c, k]
            total += (a.real * b.real + a.imag * b.imag) / variance[c, k]
    return total


@entry_point
def sum_channels(
    power: np.ndarray,
    cross: np.ndarray,
    omega: np.ndarray,
    turns: np.ndarray,
    tau: np.ndarray,
    phasors: np.ndarray,
    out: np.ndarray,
) -> None:
    """The fields of `ChannelSums`, from the results of `fill_products`."""
    real, imag = phasors[0], phasors[1]
    for c in range(len(turns)):
        _fill_phasors(-turns[c], real, imag)
        tail = tau[c]
        size = overlap = by_delay = by_tail = fading = sharpness = tail_sharpness = 0.0
        for k in range(len(omega)):
            w = omega[k]
            x = w * tail
            passed = 1 / (1 + x * x)
            screen = complex(passed, x * passed)  # conjugated
            matched = cross[c, k] * complex(real[k], imag[k]) * screen
            own = power[c, k] * passed
            size += own
            overlap += matched.real
            by_delay -= w * matched.imag
            by_tail -= w * (matched * screen).imag
            fading -= own * w * screen.imag
            sharpness += own * w * w
            tail_sharpness += own * w * w * passed
        norm = math.sqrt(size) + 1e-150
        out[0, c], out[1, c] = norm, overlap / norm
        out[2, c], out[3, c], out[4, c] = by_delay / norm, by_tail / norm, fading / norm**2
        out[5, c], out[6, c] = sharpness / norm**2, tail_sharpness / norm**2


@entry_point
def add_to_bands(
    values: np.ndarray, weights: np.ndarray, band: np.ndarray, out: np.ndarray
) -> None:
    """out[band] += weights · values, for real values, with one weight for each channel."""
    for c in range(len(band)):
        row, weight = out[band[c]], weights[c]
        for k in range(len(row)):
            row[k] += weight * values[c, k]


@entry_point
def add_aligned_data(
    data: np.ndarray,
    variance: np.ndarray,
    gains: np.ndarray,
    turns: np.ndarray,
    band: np.ndarray,
    phasors: np.ndarray,
    total: np.ndarray,
    precision: np.ndarray,
) -> None:
    """total[band] += w · data · exp(2πi k turns), and precision[band] += w · gains.

    The weight w is gains / variance.
    """
    real, imag = phasors[0], phasors[1]
    for c in range(len(band)):
        _fill_phasors(-turns[c], real, imag)
        sums, squares, gain = total[band[c]], precision[band[c]], gains[c]
        for k in range(len(sums)):
            weight = gain / variance[c, k]
            sums[k] += data[c, k] * complex(weight * real[k], weight * imag[k])
            squares[k] += weight * gain


@entry_point
def add_aligned_pulses(
    shape: np.ndarray,
    variance: np.ndarray,
    weights: np.ndarray,
    omega: np.ndarray,
    tau: np.ndarray,
    band: np.ndarray,
    total: np.ndarray,
) -> None:
    """total[band] += weights · shape / (variance · (1 + iωτ))"""
    for c in range(len(band)):
        sums, weight, tail = total[band[c]], weights[c], tau[c]
        for k in range(len(omega)):
            x = omega[k] * tail
            passed = weight / (variance[c, k] * (1 + x * x))
            sums[k] += shape[c, k] * complex(passed, -x * passed)
