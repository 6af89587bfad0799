"""The loops over channels and harmonics that a fit in harmonics repeats.

Arrays are contiguous, over (channel, harmonic from 1). An input may have more harmonics than the
output. `turns` is each channel's delay, `table` is a screen's `tabulated` response, and
`phasors` and `room` are scratch rows of harmonics: two, and `ROOM`.
"""

import math

import numpy as np

from pulsemorph.spectra.kernels.compiling import compiled, entry_point

ROOM = 8
KNEE = 3.0  # a table is even in r / (r + KNEE), with r = √(ωτ)
FLUENCE, ARRIVAL, WIDTH, TAIL = range(4)
_NEGLIGIBLE = 1e-9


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
    values: np.ndarray, first: int, turns: np.ndarray, phasors: np.ndarray, out: np.ndarray
) -> None:
    """out = values[:, first:] · exp(−2πi k turns)"""
    real, imag = phasors[0], phasors[1]
    for c in range(len(turns)):
        _fill_phasors(turns[c], real, imag)
        row = values[c, first:]
        for k in range(len(real)):
            out[c, k] = row[k] * complex(real[k], imag[k])


@compiled
def _fill_screen(omega: np.ndarray, tail: float, table: np.ndarray, room: np.ndarray) -> None:
    """Rows 2 to 5: the real and imaginary parts of the response, and of its `log_slope`."""
    real, imag, slope_real, slope_imag = room[2], room[3], room[4], room[5]
    if not len(table):
        for k in range(len(omega)):
            x = omega[k] * tail
            passed = 1 / (1 + x * x)
            real[k], imag[k], slope_real[k], slope_imag[k] = (
                passed,
                -x * passed,
                -passed,
                x * passed,
            )
        return
    for k in range(len(omega)):
        root = math.sqrt(omega[k] * tail)
        place = len(table) * root / (root + KNEE)
        below = int(place) if 0 <= place < len(table) - 1 else len(table) - 2
        for part in range(4):
            low = table[below, part]
            room[2 + part, k] = low + (place - below) * (table[below + 1, part] - low)


@entry_point
def fill_screen(
    omega: np.ndarray,
    tau: np.ndarray,
    table: np.ndarray,
    row: int,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = the complex number that starts at this `row` of `_fill_screen`"""
    real, imag = room[row], room[row + 1]
    for c in range(len(tau)):
        _fill_screen(omega, tau[c], table, room)
        for k in range(len(omega)):
            out[c, k] = complex(real[k], imag[k])


@entry_point
def fill_pulses(
    shape: np.ndarray,
    gains: np.ndarray,
    omega: np.ndarray,
    turns: np.ndarray,
    tau: np.ndarray,
    table: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = gains · shape · exp(−2πi k turns) · response"""
    real, imag, screen_real, screen_imag = room[0], room[1], room[2], room[3]
    for c in range(len(turns)):
        _fill_phasors(turns[c], real, imag)
        _fill_screen(omega, tau[c], table, room)
        gain = gains[c]
        for k in range(len(omega)):
            screen = complex(gain * screen_real[k], gain * screen_imag[k])
            out[c, k] = shape[c, k] * complex(real[k], imag[k]) * screen


@entry_point
def add_gaussians(
    factors: np.ndarray,
    omega: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    kinds: np.ndarray,
    levers: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    """Scattered Gaussians times `factors` into out[0], and their derivatives into the other rows.

    `values` is over (quantity, component, channel): the mean, the delay in turns, σ and τ. Each
    parameter moves the quantity of its kind by its `levers` (parameter, component, channel).
    """
    real, imag, slope_real, slope_imag = room[6], room[7], room[4], room[5]
    for c in range(out.shape[1]):
        _fill_screen(omega, values[TAIL, 0, c], table, room)
        for j in range(values.shape[1]):
            _fill_phasors(values[ARRIVAL, j, c], room[0], room[1])
            sigma = values[WIDTH, j, c]
            ratio = math.exp(-0.5 * (omega[0] * sigma) ** 2)
            height, bend, used, pulse = ratio, ratio * ratio, 0, out[0, c]
            while used < len(omega) and height > _NEGLIGIBLE:
                real[used] = height * values[FLUENCE, j, c]
                ratio *= bend
                height *= ratio
                used += 1
            for k in range(used):
                size = real[k] * factors[c, k]
                one = complex(size * room[0, k], size * room[1, k]) * complex(
                    room[2, k], room[3, k]
                )
                real[k], imag[k] = one.real, one.imag
                pulse[k] += one
            for p in range(len(kinds)):
                lever, row, kind = levers[p, j, c], out[1 + p, c], kinds[p]
                if lever == 0:
                    continue
                for k in range(used):
                    w = lever * omega[k]
                    if kind == FLUENCE:
                        change = complex(lever, 0)
                    elif kind == ARRIVAL:
                        change = complex(0, -w)
                    elif kind == WIDTH:
                        change = complex(-w * omega[k] * sigma, 0)
                    else:
                        change = complex(-w * slope_imag[k], w * slope_real[k])
                    row[k] += change * complex(real[k], imag[k])


@entry_point
def project_columns(
    columns: np.ndarray,
    unit: np.ndarray,
    residual: np.ndarray,
    gains: np.ndarray,
    along: np.ndarray,
) -> None:
    """In place, on real views: columns = gains · (columns less their part along `unit`).

    `along` (column, channel) gets each one's product with `residual`, before the gains.
    """
    for c in range(len(unit)):
        pulse, left, gain = unit[c], residual[c], gains[c]
        for p in range(len(columns)):
            column, share, total = columns[p, c], 0.0, 0.0
            for k in range(len(pulse)):
                share += column[k] * pulse[k]
            for k in range(len(pulse)):
                rest = column[k] - share * pulse[k]
                total += rest * left[k]
                column[k] = gain * rest
            along[p, c] = total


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
def fill_chi2(first: np.ndarray, second: np.ndarray, variance: np.ndarray, out: np.ndarray) -> None:
    """out = Σ Re(conj(first) · second) / variance"""
    for c in range(len(first)):
        total = 0.0
        for k in range(first.shape[1]):
            a, b = first[c, k], second[c, k]
            total += (a.real * b.real + a.imag * b.imag) / variance[c, k]
        out[c] = total


@entry_point
def sum_channels(
    power: np.ndarray,
    cross: np.ndarray,
    omega: np.ndarray,
    turns: np.ndarray,
    tau: np.ndarray,
    table: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    """The fields of `ChannelSums`, from the results of `fill_products`."""
    real, imag, screen_real, screen_imag = room[0], room[1], room[2], room[3]
    slope_real, slope_imag = room[4], room[5]
    for c in range(len(turns)):
        _fill_phasors(-turns[c], real, imag)
        _fill_screen(omega, tau[c], table, room)
        size = overlap = by_delay = by_tail = fading = sharpness = mixed = tail_sharpness = 0.0
        for k in range(len(omega)):
            w, a, b = omega[k], slope_real[k], slope_imag[k]
            screen = complex(screen_real[k], -screen_imag[k])
            matched = cross[c, k] * complex(real[k], imag[k]) * screen
            own = power[c, k] * (screen.real**2 + screen.imag**2)
            size += own
            overlap += matched.real
            by_delay -= w * matched.imag
            by_tail += w * (a * matched.imag - b * matched.real)
            fading -= own * w * b
            sharpness += own * w * w
            mixed -= own * w * w * a
            tail_sharpness += own * w * w * (a * a + b * b)
        norm = math.sqrt(size) + 1e-150
        out[0, c], out[1, c] = norm, overlap / norm
        out[2, c], out[3, c], out[4, c] = by_delay / norm, by_tail / norm, fading / norm**2
        out[5, c], out[6, c] = sharpness / norm**2, mixed / norm**2
        out[7, c] = tail_sharpness / norm**2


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
def add_aligned(
    data: np.ndarray,
    pulse: np.ndarray,
    variance: np.ndarray,
    gains: np.ndarray,
    turns: np.ndarray,
    band: np.ndarray,
    phasors: np.ndarray,
    sums: np.ndarray,
    precision: np.ndarray,
) -> None:
    """Into each band, with the weight w = |gains[0]| / variance, and moved back by `turns`:

    sums[0] += w · pulse · |gains[0]|, sums[1] += w · (data − pulse · gains[1]), and
    precision += w · |gains[0]|
    """
    real, imag = phasors[0], phasors[1]
    for c in range(len(band)):
        _fill_phasors(-turns[c], real, imag)
        model, left, squares = sums[0, band[c]], sums[1, band[c]], precision[band[c]]
        gain, own = abs(gains[0, c]), gains[1, c]
        for k in range(len(left)):
            weight = gain / variance[c, k]
            real[k], imag[k] = weight * real[k], weight * imag[k]
            left[k] += data[c, k] * complex(real[k], imag[k])
            squares[k] += weight * gain
        for k in range(pulse.shape[1]):
            moved = pulse[c, k] * complex(real[k], imag[k])
            model[k] += complex(gain * moved.real, gain * moved.imag)
            left[k] -= complex(own * moved.real, own * moved.imag)
