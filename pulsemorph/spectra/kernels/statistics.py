"""The statistics by which interference is judged. Samples are in single precision."""

import numpy as np

from pulsemorph.spectra.kernels.compiling import entry_point, exact_entry_point


@entry_point
def normalise(
    values: np.ndarray, which: np.ndarray, rows: np.ndarray, variance: np.ndarray, sums: np.ndarray
) -> None:
    """Fill `rows` with `values[which]` at zero mean and unit variance, and give their variance.

    While each is in the cache, `sums` gets what `sum_powers` would give if all of it is valid.
    """
    count = values.shape[1]
    for row in range(len(which)):
        source, target = values[which[row]], rows[row]
        total = squares = cubes = steps = np.float32(0)
        # Without the first sample, a high baseline costs the sums no precision.
        first = source[0]
        for i in range(count):
            target[i] = source[i] - first
        for i in range(count):
            total += target[i]
        mean = total / np.float32(count)
        for i in range(count):
            target[i] -= mean
            squares += target[i] * target[i]
        for i in range(count - 1):
            step = source[i + 1] - source[i]
            steps += step * step
        variance[row] = squares / np.float32(count)
        scale = np.float32(1) / np.sqrt(variance[row])
        for i in range(count):
            target[i] *= scale
            cubes += target[i] * target[i] * target[i]
        sums[0, row], sums[1, row], sums[2, row] = count, cubes, count
        sums[3, row], sums[4, row] = steps / variance[row], count - 1


@entry_point
def sum_powers(rows: np.ndarray, valid: np.ndarray, out: np.ndarray) -> None:
    """For each row, `out` gets Σx², Σx³, the number of valid samples, and then the sum of the
    squared steps between valid neighbours and their number. `valid` holds 0 or 1.
    """
    for row in range(len(rows)):
        samples, known = rows[row], valid[row]
        squares = cubes = steps = np.float32(0)
        count = pairs = np.int32(0)
        for i in range(len(samples)):
            square = samples[i] * samples[i]
            squares += square
            cubes += square * samples[i]
            count = np.int32(count + known[i])
        for i in range(len(samples) - 1):
            both = np.int32(known[i] & known[i + 1])
            step = samples[i + 1] - samples[i]
            steps += step * step * np.float32(both)
            pairs = np.int32(pairs + both)
        out[0, row], out[1, row], out[2, row] = squares, cubes, count
        out[3, row], out[4, row] = steps, pairs


@exact_entry_point
def peak_powers(
    parts: np.ndarray, which: np.ndarray, scales: np.ndarray, slow: int, out: np.ndarray
) -> None:
    """The highest power in each row of harmonics, `parts[which]` times `scales`.

    `parts` holds real and imaginary parts in turn. `out[0]` is for harmonics 1 to `slow`, and
    `out[1]` for the others. Both are the bits of float32 values: powers are ordered as their bits
    are, and only a search among integers is vectorised.
    """
    for row in range(len(which)):
        scale = scales[row]
        for group in range(2):
            first, end = (2, 2 * slow + 2) if group == 0 else (2 * slow + 2, parts.shape[1])
            harmonics, peak = parts[which[row]][first:end], np.int32(0)
            for k in range(len(harmonics) // 2):
                real, imag = harmonics[2 * k] * scale, harmonics[2 * k + 1] * scale
                bits = np.float32(real * real + imag * imag).view(np.int32)
                peak = bits if bits > peak else peak
            out[group, row] = peak
