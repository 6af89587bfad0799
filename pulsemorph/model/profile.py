"""The pulse against time at one frequency, with no smearing by channels or samples."""

import numpy as np

from pulsemorph.model.pulse import PulseModel

_TAIL_REACH = 16.0  # scattering times
_POINTS_PER_WIDTH = 8
_MOST_POINTS = 2**18


def profile_of(model: PulseModel) -> tuple[np.ndarray, np.ndarray]:
    """Fine times that span the pulse at its reference frequency, and its height there."""
    arrival, width = model["arrival_time"], model["burst_width"]
    start = np.min(arrival - model.shape.reach * width)
    span = np.max(arrival + model.shape.reach * width) + _TAIL_REACH * model.tau - start
    count = int(np.clip(_POINTS_PER_WIDTH * span / width.min(), 2**12, _MOST_POINTS))
    count = 1 << count.bit_length()
    s = 2j * np.pi * np.fft.rfftfreq(count, span / count)
    transform = sum(
        np.exp(log_fluence - s * (time - start)) * model.shape.transform(s * sigma)
        for log_fluence, time, sigma in zip(model["log_fluence"], arrival, width, strict=True)
    )
    heights = np.fft.irfft(transform * model.screen.response(s * model.tau), count, norm="forward")
    return start + np.arange(count) * span / count, heights / span


def full_width(model: PulseModel, share: float) -> float:
    """From the first to the last time at which the pulse has this share of its peak."""
    time, height = profile_of(model)
    top = int(np.argmax(height))
    before, peak, after = height[top - 1 : top + 2]
    level = share * (peak + (after - before) ** 2 / (8 * (2 * peak - before - after)))
    first, last = np.flatnonzero(height >= level)[[0, -1]]
    rising, falling = [first - 1, first], [last + 1, last]
    return float(
        np.interp(level, height[falling], time[falling])
        - np.interp(level, height[rising], time[rising])
    )


def window(model: PulseModel, share: float) -> np.ndarray:
    """The times between which this share of the fluence arrives, with equal parts left out."""
    time, height = profile_of(model)
    arrived = np.cumsum(np.maximum(height, 0))
    ends = np.array([1 - share, 1 + share]) / 2
    return np.asarray(np.interp(ends, arrived / arrived[-1], time + (time[1] - time[0]) / 2))
