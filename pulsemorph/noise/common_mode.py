"""Interference that reaches many channels at once, undispersed.

With the dedispersion undone, one source adds pattern_c · series_k to channel c and harmonic k.
The pattern is measured, and the series is taken as noise with a variance for each harmonic.
"""

from dataclasses import dataclass

import numpy as np

from pulsemorph.noise.correlated import excess_by_octave

_BANDS = 16
_SLOW_LIMITS = (8, 32)
# Over the largest eigenvalue that independent channels give (Marchenko and Pastur 1967).
_EIGENVALUE_MARGIN = 1.6


@dataclass(frozen=True, eq=False)
class CommonMode:
    pattern: np.ndarray  # over channels
    variance: np.ndarray  # of the series, over harmonics
    series: np.ndarray  # its best estimate in these data
    uncertainty: np.ndarray  # the variance of that estimate
    strength: float  # how much of χ² it explains


def strongest_mode(data: np.ndarray, variance: np.ndarray, unit: np.ndarray) -> CommonMode | None:
    """The source that explains most of `data`, if any is significant.

    `unit` is the pattern of a source that fills the band evenly.
    """
    band = _band_of(len(data))
    total, information = _along(data, variance, unit, band)
    modes = [_mode(unit, total.sum(axis=0), information.sum(axis=0))]
    modes += [_measure(data, variance, unit * p[band]) for p in _leading(total, information)]
    best = max(modes, key=lambda mode: mode.strength)
    return best if best.variance.any() else None


def refined(
    mode: CommonMode, data: np.ndarray, variance: np.ndarray, unit: np.ndarray
) -> CommonMode:
    """With the pattern moved towards what each sub-band, and then each channel, shows."""
    weight = 1 / variance
    information = unit**2 * (weight @ (np.abs(mode.series) ** 2 + 2 * mode.uncertainty)) + 1e-300
    along = unit * ((data * weight) @ mode.series.conj()).real
    pattern = mode.pattern / unit
    for group in (_band_of(len(data)), np.arange(len(data))):
        precision = np.bincount(group, information)
        departure = np.bincount(group, along - information * pattern) / precision
        scatter = max(np.sum(departure**2 * precision - 1) / precision.sum(), 0)
        pattern = pattern + (departure * scatter * precision / (1 + scatter * precision))[group]
    return _measure(data, variance, pattern * unit)


def _measure(data: np.ndarray, variance: np.ndarray, pattern: np.ndarray) -> CommonMode:
    total, information = _along(data, variance, pattern, np.zeros(len(data), int))
    return _mode(pattern, total[0], information[0])


def _along(
    data: np.ndarray, variance: np.ndarray, pattern: np.ndarray, band: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The data matched to the pattern, and the information in that, over (band, harmonic)."""
    from pulsemorph.noise import kernels

    size = band[-1] + 1, data.shape[1]
    total, information = np.zeros(size, complex), np.full(size, 1e-300)
    rows = map(np.ascontiguousarray, (data, variance, pattern))
    kernels.add_along_pattern(*rows, band, total, information)
    return total, information


def _mode(pattern: np.ndarray, total: np.ndarray, information: np.ndarray) -> CommonMode:
    series = total / information
    power = np.abs(series) ** 2 * information / 2
    factor = excess_by_octave(power[None])[0]
    share = 1 - 1 / factor
    strength = float(np.sum(share * power - np.log(factor)))
    return CommonMode(
        pattern, (factor - 1) / information, share * series, share / information, strength
    )


def _leading(total: np.ndarray, information: np.ndarray) -> list[np.ndarray]:
    """Patterns along which sub-bands are significantly correlated, in slow harmonics or in all."""
    scale, harmonics = np.sqrt(information), total.shape[1]
    whitened, patterns = (total / scale).view(float), []
    for count in sorted({min(limit, harmonics) for limit in (*_SLOW_LIMITS, harmonics)}):
        part = whitened[:, : 2 * count]
        covariance = part @ part.T / (2 * count)
        chance = (1 + np.sqrt(len(part) / (2 * count))) ** 2
        if np.linalg.eigvalsh(covariance)[-1] > _EIGENVALUE_MARGIN * chance:
            axis, typical = np.linalg.eigh(covariance)[1][:, -1], scale[:, :count].mean(axis=1)
            shape = axis * typical / (typical**2 + np.median(typical) ** 2 / 10)
            patterns.append(shape / np.abs(shape).max())
    return patterns


def _band_of(channels: int) -> np.ndarray:
    return np.arange(channels) * min(_BANDS, channels) // channels
