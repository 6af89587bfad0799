"""The phase ramp that rotates rows, without the array that would hold it."""

import numpy as np

from pulsemorph.spectra.kernels.compiling import entry_point


@entry_point
def apply_ramp(harmonics: np.ndarray, steps: np.ndarray, ramp: np.ndarray, out: np.ndarray) -> None:
    """`out` is harmonic k of each row times its `steps` to the power k. `ramp` is room for a row.

    Only the powers of two are made in double precision. Each other is the product of a few.
    """
    count = len(ramp)
    for row in range(len(harmonics)):
        ramp[0], step, done = 1, steps[row], 1
        while done < count:
            factor, known, new = np.complex64(step), ramp[:done], ramp[done : 2 * done]
            for k in range(len(new)):
                new[k] = known[k] * factor
            step, done = step * step, 2 * done
        for k in range(count):
            out[row, k] = harmonics[row, k] * ramp[k]
