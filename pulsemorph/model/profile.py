"""The pulse against time at one frequency, with no smearing by channels or samples."""

import numpy as np

from pulsemorph.model.pulse import PulseModel

WIDTH_LEVELS = {"w50": 0.5, "w10": 0.1, "equivalent_width": 1.0}
"""The share of the peak at which each width is taken. The last is the area over the peak."""

_TAIL_REACH = 16.0  # scattering times
_POINTS_PER_WIDTH = 8
_MOST_POINTS = 2**18


def profile_of(model: PulseModel) -> tuple[np.ndarray, np.ndarray]:
    """Fine times that span the pulse at its reference frequency, and its height there."""
    arrival, width = model["arrival_time"], model["burst_width"]
    start = np.min(arrival - model.shape.reach * width)
    span = np.max(arrival + model.shape.reach * width) + _TAIL_REACH * model.tau - start
    count = _points(model, span)
    return start + np.arange(count) * span / count, _heights(model, start, span, count)


def full_width(model: PulseModel, share: float) -> float:
    """From the first to the last time at which the pulse has this share of its peak."""
    time, height = profile_of(model)
    return float((time[1] - time[0]) * np.ptp(crossings(np.pad(height, (0, len(height))), share)))


def window(model: PulseModel, share: float) -> np.ndarray:
    """The times between which this share of the fluence arrives, with equal parts left out."""
    time, height = profile_of(model)
    arrived = np.cumsum(np.maximum(height, 0))
    ends = np.array([1 - share, 1 + share]) / 2
    return np.asarray(np.interp(ends, arrived / arrived[-1], time + (time[1] - time[0]) / 2))


def whole_widths(model: PulseModel, period: float = 0.0) -> np.ndarray:
    """The widths of `WIDTH_LEVELS` for all components together. A burst has a `period` of 0."""
    model = model.set(log_fluence=model["log_fluence"] - model["log_fluence"].max())
    if period:
        count = _points(model, period)
        step, heights = period / count, _heights(model, 0.0, period, count)
    else:
        time, heights = profile_of(model)
        # With room beside it, the longest gap is never the one between two components.
        step, heights = time[1] - time[0], np.pad(heights, (0, len(heights)))
    return np.array(list(widths_of(heights, step).values()))


def widths_of(profile: np.ndarray, step: float) -> dict[str, float]:
    """The widths of a finely sampled, periodic profile whose baseline is 0."""
    return {name: step * width_at(profile, level) for name, level in WIDTH_LEVELS.items()}


def width_at(profile: np.ndarray, level: float) -> float:
    """One of them, in samples."""
    if level == 1:
        return float(profile.sum() / _peak(profile))
    first, last = crossings(profile, level)
    return float(last - first)


def crossings(profile: np.ndarray, share: float) -> np.ndarray:
    """The outermost places, in samples, at which a periodic profile has this share of its peak.

    They bound the longest stretch that lies below it, and are a turn apart if none does.
    """
    level, size = share * _peak(profile), len(profile)
    above = np.flatnonzero(profile >= min(level, profile.max()))
    if len(above) == size:
        return np.array([0.0, size])
    gap = int((np.concatenate([above[1:], above[:1] + size]) - above).argmax())
    first = above[(gap + 1) % len(above)]
    last = first + (above[gap] - first) % size
    inner, outer = profile[np.array([[first, last], [first - 1, last + 1]]) % size]
    return np.asarray([first, last] + np.array([-1, 1]) * (inner - level) / (inner - outer))


def _peak(profile: np.ndarray) -> float:
    """The top of the parabola through the highest three samples."""
    before, peak, after = profile.take(profile.argmax() + np.arange(-1, 2), mode="wrap")
    return float(peak + (after - before) ** 2 / (8 * (2 * peak - before - after) + 1e-300))


def _points(model: PulseModel, span: float) -> int:
    wanted = np.clip(_POINTS_PER_WIDTH * span / model["burst_width"].min(), 2**12, _MOST_POINTS)
    return 1 << int(wanted).bit_length()


def _heights(model: PulseModel, start: float, span: float, count: int) -> np.ndarray:
    s = 2j * np.pi * np.fft.rfftfreq(count, span / count)
    parts = model["log_fluence"], model["arrival_time"], model["burst_width"]
    transform = sum(
        np.exp(log_fluence - s * (time - start)) * model.shape.transform(s * sigma)
        for log_fluence, time, sigma in zip(*parts, strict=True)
    )
    heights = np.fft.irfft(transform * model.screen.response(s * model.tau), count, norm="forward")
    return np.asarray(heights / span)
