"""The model of a folded spectrum, harmonic by harmonic.

In channel c and harmonic k ≥ 1, with ω = 2πk / P,

    model = gain_c · shape_k(ν_c) · exp(−iω μ_c) / (1 + iω τ_c) · smearing

The baseline is harmonic 0, so it drops out. A pulse that wraps needs no special care.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft

from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel

SHARED = "dm", "dm_index", "scattering_timescale", "scattering_index"
DM, DM_INDEX, TAU, TAU_INDEX, EPOCH = range(5)
"""A placement is a vector of the `SHARED` parameters, then the arrival of the shape's phase 0."""

_SAME_SMEARING = 1e-4  # in the square of its length, in bins
_SLIGHT = 0.05  # turns of the highest harmonic, below which a series gives the smearing


@dataclass(frozen=True, eq=False)
class Harmonics:
    """A folded spectrum's harmonics from 1 up, counted from time 0 in every channel.

    The Nyquist harmonic is left out, because a rotation cannot preserve it.
    """

    grid: Grid
    values: np.ndarray  # (channel, harmonic)
    given_variance: np.ndarray | None = None  # of a real or imaginary part, if the user gave it
    # For sub-bands: the DM at which their channels were aligned, and the rms delay between
    # those channels for each unit of DM away from it.
    aligned_dm: float = 0.0
    delay_spread: np.ndarray | None = None

    @classmethod
    def of(cls, grid: Grid, profiles: np.ndarray, noise: np.ndarray | None = None) -> Self:
        count = (grid.samples - 1) // 2
        values = scipy.fft.rfft(np.asarray(profiles, float), norm="forward")[:, 1 : count + 1]
        variance = None if noise is None else noise**2 / (2 * grid.samples)
        start = grid.start[:1] if np.ptp(grid.start) == 0 else grid.start
        return cls(grid, values * delayed(start / grid.span, count), variance)

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @cached_property
    def undispersed(self) -> np.ndarray:
        """What a signal of DM 0 looks like in these dedispersed channels."""
        return delayed(self.grid.delay(0, self.grid.centre) / self.grid.span, self.count)

    def smears_alike(self, dm: float, other: float) -> bool:
        """Whether the smearing at two DMs differs by too little to change any harmonic."""
        grid = self.grid
        per_dm = 2 * grid.constant * np.max(grid.width / grid.freq**3) / grid.step
        change = abs((dm - grid.dm_coherent) ** 2 - (other - grid.dm_coherent) ** 2) * per_dm**2
        if self.delay_spread is not None:
            squares = abs((dm - self.aligned_dm) ** 2 - (other - self.aligned_dm) ** 2)
            change += 12 * squares * (self.delay_spread.max() / grid.step) ** 2
        return bool(change < _SAME_SMEARING)

    def smearing(self, dm: float, count: int) -> np.ndarray:
        response = smearing(self.grid, dm, count)
        if self.delay_spread is not None:
            omega = angular_frequencies(self.grid.span, count)
            response *= np.exp(
                -0.5 * np.outer((dm - self.aligned_dm) * self.delay_spread, omega) ** 2
            )
        return response


def placement_of(model: PulseModel, arrival: float) -> np.ndarray:
    return np.array([*(model[name] for name in SHARED), arrival])


def placed(model: PulseModel, placement: np.ndarray) -> PulseModel:
    """Components whose arrivals count from the shape's phase 0, at this placement."""
    return model.set(**dict(zip(SHARED, placement, strict=False))).delayed(placement[EPOCH])


def profiles_of(grid: Grid, harmonics: np.ndarray) -> np.ndarray:
    """The samples, of zero mean, that have these harmonics. The inverse of `Harmonics.of`."""
    values = harmonics[:, : (grid.samples - 1) // 2]
    values = values * delayed(-grid.start / grid.span, values.shape[1])
    return np.asarray(
        scipy.fft.irfft(np.pad(values, ((0, 0), (1, 0))), grid.samples, norm="forward")
    )


def delayed(turns: np.ndarray, count: int) -> np.ndarray:
    """The factor by which each of `count` harmonics is multiplied to delay a pulse by `turns`."""
    from pulsemorph.model.engines.analytic.kernel.harmonics import fill_delays

    out = np.empty((np.size(turns), count), complex)
    fill_delays(np.array(turns, float).ravel(), out)
    return out.reshape(*np.shape(turns), count)


def angular_frequencies(period: float, count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(1, count + 1) / period


def smearing(grid: Grid, dm: float, count: int) -> np.ndarray:
    """The response of a bin, and of the dispersion that is left inside each channel."""
    harmonic = np.arange(1, count + 1)
    seconds = 2 * grid.constant * (dm - grid.dm_coherent) * grid.width / grid.freq**3
    turns = np.outer(seconds / grid.span, harmonic)
    if np.abs(turns[:, -1:]).max(initial=0) < _SLIGHT:
        return np.sinc(harmonic / grid.samples) * (1 - np.pi**2 / 6 * turns**2)
    return np.sinc(harmonic / grid.samples) * np.sinc(turns)


def arrivals(grid: Grid, placement: np.ndarray, ref_freq: float) -> np.ndarray:
    """μ in each channel."""
    return placement[EPOCH] + grid.delay(placement[DM], ref_freq, placement[DM_INDEX])


def tails(grid: Grid, placement: np.ndarray, ref_freq: float) -> np.ndarray:
    """τ in each channel."""
    return placement[TAU] * (grid.freq / ref_freq) ** placement[TAU_INDEX]


def thin_screen(tau: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """1 / (1 + iωτ), over (channel, harmonic)."""
    product = np.multiply.outer(tau, omega)
    response = np.empty(product.shape, complex)
    response.real = 1 / (1 + product * product)
    response.imag = -product * response.real
    return response


def propagation(grid: Grid, placement: np.ndarray, ref_freq: float, count: int) -> np.ndarray:
    """The delay and the scattering, over (channel, harmonic)."""
    screen = thin_screen(tails(grid, placement, ref_freq), angular_frequencies(grid.span, count))
    return screen * delayed(arrivals(grid, placement, ref_freq) / grid.span, count)


def levers(grid: Grid, placement: np.ndarray, ref_freq: float) -> tuple[np.ndarray, np.ndarray]:
    """∂μ / ∂ placement and ∂τ / ∂ placement, each over (parameter, channel)."""
    by_arrival, by_tail = np.zeros((2, len(placement), len(grid.freq)))
    power, at_ref = grid.freq ** placement[DM_INDEX], ref_freq ** placement[DM_INDEX]
    by_arrival[EPOCH] = 1
    by_arrival[DM] = grid.constant * (power - at_ref)
    by_arrival[DM_INDEX] = (
        grid.constant * placement[DM] * (power * np.log(grid.freq) - at_ref * np.log(ref_freq))
    )
    by_tail[TAU] = (grid.freq / ref_freq) ** placement[TAU_INDEX]
    by_tail[TAU_INDEX] = placement[TAU] * by_tail[TAU] * np.log(grid.freq / ref_freq)
    return by_arrival, by_tail
