"""The loops of `spectra/masking/onpulse.py`. Rows are periodic."""

import numpy as np

from pulsemorph.spectra.kernels.compiling import entry_point

_DETECTION = 4.0
_STEP_TO_SIGMA = 0.886


@entry_point
def sum_neighbours(
    rows: np.ndarray, which: np.ndarray, reach: int, window: np.ndarray, out: np.ndarray
) -> None:
    """For each of `which`, which must rise, the sum of the other rows within `reach` of it.

    `window` is room for one row.
    """
    low = high = 0
    for index in range(len(which)):
        centre = which[index]
        first, end = max(centre - reach, 0), min(centre + reach + 1, len(rows))
        if first >= high:
            low = high = first
            for i in range(len(window)):
                window[i] = 0
        # The rows from `high` enter the window, and then those from `low` leave it.
        for step in range(high - end, first - low):
            row, sign = (end + step, np.float32(1)) if step < 0 else (low + step, np.float32(-1))
            for i in range(len(window)):
                window[i] += sign * rows[row, i]
        low, high = first, end
        for i in range(len(window)):
            out[index, i] = window[i] - rows[centre, i]


@entry_point
def to_sigmas(rows: np.ndarray) -> None:
    """Divide each row by its noise, which is measured from the smaller steps between samples."""
    count = rows.shape[1] - 1
    for index in range(len(rows)):
        row, mean = rows[index], np.float32(np.inf)
        for _ in range(2):
            limit, total = np.float32(3) * mean, np.float32(0)
            for i in range(count):
                step = abs(row[i + 1] - row[i])
                total += step if step < limit else limit
            mean = total / np.float32(count)
        sigma = mean * np.float32(_STEP_TO_SIGMA)
        sigma = sigma if sigma > 1e-3 else np.float32(1e-3)
        for i in range(count + 1):
            row[i] /= sigma


@entry_point
def mark_excess(snr: np.ndarray, levels: int, rest: np.ndarray, peaks: np.ndarray) -> None:
    """Set `peaks` in and beside each excess, among the samples and `levels` halvings of them.

    `rest` is room for one row and one sample more.
    """
    nsample = snr.shape[1]
    for row in range(len(snr)):
        for i in range(nsample):
            rest[i] = snr[row, i]
        count = nsample
        for level in range(levels + 1):
            first, before = rest[0] > _DETECTION, rest[count - 1] > _DETECTION
            here = first
            for i in range(count):
                after = rest[i + 1] > _DETECTION if i + 1 < count else first
                if before | here | after:
                    # Or a bright narrow peak would also pass for a wide one.
                    rest[i] = 0
                    for sample in range(i << level, min((i + 1) << level, nsample)):
                        peaks[row, sample] = True
                before, here = here, after
            rest[count] = 0
            count = (count + 1) // 2
            for i in range(count):
                rest[i] = (rest[2 * i] + rest[2 * i + 1]) * np.float32(0.5**0.5)


@entry_point
def mark_nearby(shared: np.ndarray, own: np.ndarray, reach: int, out: np.ndarray) -> None:
    """Set `out` at the peaks in `own` within `reach` of one in `shared`, and along the unbroken
    runs of `own` that follow those.
    """
    nsample = own.shape[1]
    for row in range(len(own)):
        since, running = 2 * reach + 1, False
        # The second turn finds what wraps around the end of the row.
        for _ in range(2):
            for i in range(nsample):
                ahead = i + reach if i + reach < nsample else i + reach - nsample
                since = 0 if shared[row, ahead] else since + 1
                running = own[row, i] and (running or since <= 2 * reach)
                if running:
                    out[row, i] = True
