"""The compiled loop over one row of an archive, for a read that cleans. Others need no Numba."""

import numpy as np

from pulsemorph.spectra.kernels.compiling import entry_point

_HIGHEST = 2**31 - 1


@entry_point
def median_steps(values: np.ndarray, steps: np.ndarray, out: np.ndarray) -> None:
    """The upper median of the sizes of the steps along each row, as the bits of a float32.

    Sizes are ordered as their bits are, so it is found by bisection, which is quicker than
    sorting. `steps` is int32 room for one row, and must end with the highest integer.
    """
    count = values.shape[1] - 1
    rank = count // 2
    for row in range(len(values)):
        total = np.float32(0)
        for i in range(count):
            size = abs(values[row, i + 1] - values[row, i])
            steps[i] = np.float32(size).view(np.int32)
            total += size
        # The median is in [low, high). That of noise is within an eighth of an octave of the guess.
        low, high, reach = 0, _HIGHEST, 2**20
        guess = int(np.float32(0.85 * total / count).view(np.int32))
        trial = min(max(guess, 1), _HIGHEST - 1)
        while high - low > 1:
            bound, below = np.int32(trial), np.int32(0)
            for i in range(len(steps)):
                below = np.int32(below + (steps[i] < bound))
            if below > rank:
                high, trial = trial, max(trial - reach, (low + trial) // 2)
            else:
                low, trial = trial, min(trial + reach, (trial + high) // 2)
            if below == rank:
                break
            reach = min(2 * reach, _HIGHEST)
        # What lies below `low` wraps around to the top.
        least = np.uint32(_HIGHEST)
        for i in range(len(steps)):
            excess = np.uint32(steps[i] - low)
            least = excess if excess < least else least
        out[row] = low + least
