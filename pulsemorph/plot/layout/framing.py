"""Choosing what part of a spectrum to show, and how coarsely."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

_DETECTED = 6.0
_MODEL_EDGE = 0.02
_PIXEL_SNR, _PEAK_SNR = 2.5, 20.0
_PIXELS_ON_PULSE = 5
_LEAST_WINDOW = 96
_WIDTHS_SHOWN = 3
_ZOOM_WORTHWHILE = 0.5
_MOST_COLUMNS = 512
_FEWEST_ROWS, _ROWS_OF_NOISE, _MOST_ROWS = 16, 64, 256


@dataclass(frozen=True)
class PulseExtent:
    """Where a pulse lies, in samples. In a whole turn, `first` < 0 and `last` ≥ n can occur."""

    first: int
    last: int
    width: float  # of the boxcar with the same S/N
    snr: float


def measured_pulse(profile: np.ndarray, periodic: bool) -> PulseExtent | None:
    """The pulse in a profile of unit noise, or None if nothing stands out."""
    widths = 2 ** np.arange(max(1, int(np.log2(len(profile))) - 1))
    mode = "wrap" if periodic else "constant"
    sums = np.array([uniform_filter1d(profile, w, mode=mode) * np.sqrt(w) for w in widths])
    best, snr = np.argmax(sums.max(axis=1)), float(sums.max())
    if not snr > _DETECTED:
        return None
    bright = sums[best] > max(_DETECTED - 1, _MODEL_EDGE * snr)
    first, last = _extent(bright, int(np.argmax(sums[best])), periodic)
    # One wide boxcar can span several narrow components; a bright single sample gives them away.
    width = (snr / profile.max()) ** 2 if profile.max() > 1.5 * _DETECTED else widths[best]
    return PulseExtent(first, last, float(width), snr)


def modelled_pulse(profile: np.ndarray, periodic: bool) -> PulseExtent | None:
    """The pulse in a noise-free profile."""
    excess = profile - profile.min()
    if not excess.max() > 0:
        return None
    first, last = _extent(excess > _MODEL_EDGE * excess.max(), int(np.argmax(excess)), periodic)
    power = float(np.sum(excess**2))
    return PulseExtent(first, last, power / excess.max() ** 2, np.sqrt(power))


def _extent(bright: np.ndarray, peak: int, periodic: bool) -> tuple[int, int]:
    """The shortest stretch that holds every bright sample, in the turn of `peak`."""
    where, size = np.flatnonzero(bright), len(bright)
    if not periodic:
        return int(where[0]), int(where[-1])
    if bright.all():
        return peak - size // 2, peak - size // 2 + size - 1
    gaps = np.diff(where, append=where[0] + size)
    first = peak - (peak - where[(np.argmax(gaps) + 1) % len(where)]) % size
    return int(first), int(first + size - gaps.max())


def around(pulse: PulseExtent | None, size: int, periodic: bool, zoom: bool) -> np.ndarray:
    """The samples to show. Those of a whole turn are to be taken modulo `size`."""
    if pulse is None:
        return np.arange(size)
    length = max(_WIDTHS_SHOWN * (pulse.last - pulse.first + 1), _LEAST_WINDOW)
    if not zoom or length > _ZOOM_WORTHWHILE * size:
        length = size
    start = (pulse.first + pulse.last + 1 - length) // 2
    room = (length - (pulse.last - pulse.first)) // 4
    if not periodic or (pulse.first >= room and pulse.last < size - room):
        start = int(np.clip(start, 0, size - length))
    return start + np.arange(length)


def covers(pulse: PulseExtent | None, samples: np.ndarray, size: int) -> np.ndarray:
    """Which of `samples` lie on the pulse, in any turn; all of them if none does."""
    if pulse is not None:
        inside = (samples - pulse.first) % size <= pulse.last - pulse.first
        if inside.any():
            return inside
    return np.ones(len(samples), bool)


def samples_per_pixel(pulse: PulseExtent | None, shown: int) -> int:
    """Samples are averaged only to keep the image small, or while the pulse stays resolved."""
    least = -(-shown // _MOST_COLUMNS)
    if pulse is None:
        return max(least, shown // (_MOST_COLUMNS // 2))
    wanted = (_PEAK_SNR / pulse.snr) ** 2 * pulse.width
    return int(max(least, min(wanted, pulse.width / _PIXELS_ON_PULSE, shown / 48)))


def channels_per_pixel(pulse: PulseExtent | None, channels: int, samples: int) -> int:
    """So many that a pixel on the pulse stands clear of the noise. `samples` are in a pixel."""
    rows = float(_ROWS_OF_NOISE)
    if pulse is not None:
        rows = (pulse.snr / _PIXEL_SNR) ** 2 / max(pulse.width / samples, 1)
    rows = np.clip(rows, _FEWEST_ROWS, _MOST_ROWS)
    return int(2 ** max(0, np.ceil(np.log2(channels / rows) - 0.01)))
