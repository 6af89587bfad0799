"""The brightest pulse in a time series, by boxcars of doubling width."""

from typing import NamedTuple

import numpy as np

WIDEST = 1024
_NEAR = 32
_MAD_TO_SIGMA = 1.4826


class BoxcarPeak(NamedTuple):
    """Pulses compare by S/N. `sample` is the middle of the boxcar."""

    snr: float
    sample: int
    width: int


def brightest(
    total: np.ndarray, count: np.ndarray, first: int, near: tuple[int, int] | None = None
) -> BoxcarPeak:
    """The best boxcar in `total`, a sum of `count` channels of unit noise, from sample `first`.

    Each width is judged against its own scatter, so that a wandering baseline is no wide pulse.
    `near` is the range of samples that the boxcar must lie in or beside.
    """
    series = total / np.sqrt(np.maximum(count, 1))
    # At the ends of the sweep a few channels would speak for the band, with their blips.
    trust = np.sqrt(np.minimum(2 * count / max(count.max(), 1), 1))
    best = BoxcarPeak(0.0, first + series.size // 2, 1)
    running = np.concatenate([[0], np.cumsum(series, dtype=float)])
    width = 1
    while width <= min(WIDEST, max(1, series.size // 16)):
        sums = (running[width:] - running[:-width]) / np.sqrt(width)
        sums -= np.median(sums)
        sums /= max(_MAD_TO_SIGMA * np.median(np.abs(sums)), 1.0)
        samples = first + np.arange(sums.size) + width // 2
        sums *= trust[samples - first]
        if near is not None:
            sums[np.abs(samples - samples.clip(*near)) > max(width, _NEAR)] = 0
        peak = sums.argmax()
        best = max(best, BoxcarPeak(float(sums[peak]), int(samples[peak]), width))
        width *= 2
    return best
