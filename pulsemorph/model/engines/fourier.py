"""The model of a folded spectrum, harmonic by harmonic.

In channel c and harmonic k ≥ 1, with ω = 2πk / P,

    model = gain_c · shape_k(ν_c) · exp(−iω μ_c) / (1 + iω τ_c) · smearing

The baseline is harmonic 0, so it drops out. A pulse that wraps needs no special care.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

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
        """The delay, in turns, that a signal of DM 0 has in these dedispersed channels."""
        return self.grid.delay(0, self.grid.centre) / self.grid.span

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
    from pulsemorph.model.engines.harmonic_kernels import fill_delays

    out = np.empty((np.size(turns), count), complex)
    fill_delays(np.array(turns, float).ravel(), np.empty((2, count)), out)
    return out.reshape(*np.shape(turns), count)


def with_delay(values: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """`values * delayed(turns, count)`, in one pass."""
    from pulsemorph.model.engines.harmonic_kernels import fill_delayed

    out, room = np.empty(values.shape, complex), np.empty((2, values.shape[1]))
    fill_delayed(np.ascontiguousarray(values, complex), turns, room, out)
    return out


def scattered_pulses(
    shape: np.ndarray, gains: np.ndarray, omega: np.ndarray, turns: np.ndarray, tau: np.ndarray
) -> np.ndarray:
    """gains · shape, delayed by `turns` and scattered by `tau`, over (channel, harmonic)."""
    from pulsemorph.model.engines.harmonic_kernels import fill_pulses

    out = np.empty((len(turns), len(omega)), complex)
    fill_pulses(shape, gains, omega, turns, tau, np.empty((2, len(omega))), out)
    return out


def sum_in_bands(values: np.ndarray, weights: np.ndarray, band: np.ndarray) -> np.ndarray:
    """The weighted sum of the channels in each `band`, which is their rising number from 0."""
    from pulsemorph.model.engines.harmonic_kernels import add_to_bands

    total = np.zeros((band[-1] + 1, values.shape[1]), complex)
    add_to_bands(np.ascontiguousarray(values).view(float), weights, band, total.view(float))
    return total


def angular_frequencies(period: float, count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(1, count + 1) / period


def smearing(grid: Grid, dm: float, count: int) -> np.ndarray:
    """The response of a bin, and of the dispersion that is left inside each channel."""
    harmonic = np.arange(1, count + 1)
    seconds = 2 * grid.constant * (dm - grid.dm_coherent) * grid.width / grid.freq**3
    turns, of_bin = seconds / grid.span, np.sinc(harmonic / grid.samples)
    if np.abs(turns).max(initial=0) * count < _SLIGHT:
        terms = np.array([np.ones(len(turns)), -(np.pi**2) / 6 * turns**2])
        return np.asarray(terms.T @ np.array([of_bin, of_bin * harmonic**2]))
    return of_bin * np.sinc(np.outer(turns, harmonic))


def arrivals(grid: Grid, placement: np.ndarray, ref_freq: float) -> np.ndarray:
    """μ in each channel."""
    laws = _laws(grid, ref_freq, placement[DM_INDEX], placement[TAU_INDEX])
    return np.asarray(placement[EPOCH] + (placement[DM] * laws.per_dm - laws.removed))


def tails(grid: Grid, placement: np.ndarray, ref_freq: float) -> np.ndarray:
    """τ in each channel."""
    return placement[TAU] * _laws(grid, ref_freq, placement[DM_INDEX], placement[TAU_INDEX]).per_tau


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
    laws = _laws(grid, ref_freq, placement[DM_INDEX], placement[TAU_INDEX])
    by_arrival[EPOCH] = 1
    by_arrival[DM], by_arrival[DM_INDEX] = laws.per_dm, placement[DM] * laws.per_dm_by_index
    by_tail[TAU], by_tail[TAU_INDEX] = laws.per_tau, placement[TAU] * laws.per_tau_by_index
    return by_arrival, by_tail


class _Laws(NamedTuple):
    """In each channel: the delay for a unit of DM, the tail for one of τ, and their derivatives."""

    removed: np.ndarray  # the delay that dedispersion has taken out
    per_dm: np.ndarray
    per_dm_by_index: np.ndarray
    per_tau: np.ndarray
    per_tau_by_index: np.ndarray


@lru_cache(maxsize=64)
def _laws(grid: Grid, ref_freq: float, dm_index: float, tau_index: float) -> _Laws:
    """They are kept, because the indices are seldom fitted."""
    power, at_ref, logs = grid.freq**dm_index, ref_freq**dm_index, np.log(grid.freq)
    per_tau = (grid.freq / ref_freq) ** tau_index
    return _Laws(
        -grid.delay(0, ref_freq),
        grid.constant * (power - at_ref),
        grid.constant * (power * logs - at_ref * np.log(ref_freq)),
        per_tau,
        per_tau * (logs - np.log(ref_freq)),
    )
