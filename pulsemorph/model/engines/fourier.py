"""A folded spectrum, harmonic by harmonic.

In channel c and harmonic k ≥ 1, with ω = 2πk / P,

    model = gain_c · shape_k(ν_c) · exp(−iω μ_c) · screen(iω τ_c) · smearing

The baseline is harmonic 0, so it drops out. A pulse that wraps needs no special care.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft

from pulsemorph.model.grid import Grid

_SAME_SMEARING = 1e-4  # in the square of its length, in bins
_SLIGHT = 0.05  # turns of the highest harmonic, below which a series gives the smearing


@dataclass(frozen=True, eq=False)
class Harmonics:
    """A folded spectrum's harmonics from 1 up, counted from time 0 in every channel.

    The Nyquist harmonic is kept apart, because a rotation cannot preserve it. A masked bin holds
    its channel's mean. A burst's window counts as a turn.
    """

    grid: Grid
    values: np.ndarray  # (channel, harmonic)
    given_variance: np.ndarray | None = None  # of a real or imaginary part, if the user gave it
    # For sub-bands: the DM at which their channels were aligned, and the rms delay between
    # those channels for each unit of DM away from it.
    aligned_dm: float = 0.0
    delay_spread: np.ndarray | None = None
    present: np.ndarray | None = None  # (channel, bin), if any bin is masked
    level: np.ndarray | float = 0.0  # each channel's mean
    nyquist: np.ndarray | float = 0.0

    @classmethod
    def of(cls, grid: Grid, profiles: np.ndarray, noise: np.ndarray | None = None) -> Self:
        """NaN masks a bin, and so does the end of a turn that `profiles` do not reach."""
        count, profiles, present = (grid.samples - 1) // 2, np.asarray(profiles, float), None
        if profiles.shape[1] < grid.samples or not np.isfinite(profiles.sum()):
            missing = (0, 0), (0, grid.samples - profiles.shape[1])
            profiles = np.pad(profiles, missing, constant_values=np.nan)
            present = np.isfinite(profiles)
            profiles = np.where(present, profiles, _means(profiles, present))
        transform = scipy.fft.rfft(profiles, norm="forward")
        values = with_delay(transform, grid.start / grid.span, slice(1, count + 1))
        variance = None if noise is None else noise**2 / (2 * grid.samples)
        level, nyquist = transform[:, 0].real.copy(), transform[:, count + 1 :].real.sum(axis=1)
        return cls(grid, values, variance, present=present, level=level, nyquist=nyquist)

    def channels(self, which: np.ndarray) -> Self:
        each = {
            name: values[which]
            for name in ("values", "given_variance", "delay_spread", "present", "level", "nyquist")
            if np.ndim(values := getattr(self, name))
        }
        return replace(self, grid=self.grid.channels(which), **each)

    def masked(self, harmonics: np.ndarray) -> np.ndarray:
        """A model's harmonics, over (..., channel, harmonic), with the gaps that the data have."""
        if self.present is None:
            return harmonics
        rows = np.flatnonzero(~self.present.all(axis=1))
        grid, present, masked = self.grid.channels(rows), self.present[rows], harmonics.copy()
        for plane in masked.reshape(-1, *masked.shape[-2:]):
            profiles = profiles_of(grid, plane[rows])
            plane[rows] = self.of(grid, np.where(present, profiles, np.nan)).values
        return masked

    def mean_where_present(self, harmonics: np.ndarray) -> np.ndarray | float:
        """Of a model that has no mean over the whole turn."""
        if self.present is None:
            return 0.0
        return _means(profiles_of(self.grid, harmonics), self.present)[:, 0]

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


def with_delay(values: np.ndarray, turns: np.ndarray, harmonics: slice = slice(None)) -> np.ndarray:
    """`values[:, harmonics] * delayed(turns, count)`, in one pass."""
    from pulsemorph.model.engines.harmonic_kernels import fill_delayed

    first, stop, _ = harmonics.indices(values.shape[1])
    out, room = np.empty((len(values), stop - first), complex), np.empty((2, stop - first))
    fill_delayed(np.ascontiguousarray(values, complex), first, turns, room, out)
    return out


def sum_in_bands(values: np.ndarray, weights: np.ndarray, band: np.ndarray) -> np.ndarray:
    """The weighted sum of the channels in each `band`, which is their rising number from 0."""
    from pulsemorph.model.engines.harmonic_kernels import add_to_bands

    total = np.zeros((band[-1] + 1, values.shape[1]), complex)
    add_to_bands(np.ascontiguousarray(values).view(float), weights, band, total.view(float))
    return total


def angular_frequencies(period: float, count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(1, count + 1) / period


def angles_per_dm(grid: Grid, count: int) -> np.ndarray:
    """By how much a unit of DM turns each harmonic, over (channel, harmonic)."""
    return np.outer(grid.constant * grid.freq**-2.0, angular_frequencies(grid.span, count))


def smearing(grid: Grid, dm: float, count: int) -> np.ndarray:
    """The response of a bin, and of the dispersion that is left inside each channel."""
    harmonic = np.arange(1, count + 1)
    if grid.blur.any():
        blurred = np.exp(-np.outer(grid.blur / 2, angular_frequencies(grid.span, count) ** 2))
        return np.asarray(blurred * smearing(replace(grid, blur=0 * grid.blur), dm, count))
    seconds = 2 * grid.constant * (dm - grid.dm_coherent) * grid.width / grid.freq**3
    turns, of_bin = seconds / grid.span, np.sinc(harmonic / grid.samples)
    if np.abs(turns).max(initial=0) * count < _SLIGHT:
        terms = np.array([np.ones(len(turns)), -(np.pi**2) / 6 * turns**2])
        return np.asarray(terms.T @ np.array([of_bin, of_bin * harmonic**2]))
    return of_bin * np.sinc(np.outer(turns, harmonic))


def _means(profiles: np.ndarray, present: np.ndarray) -> np.ndarray:
    total = np.sum(profiles, axis=1, where=present, keepdims=True)
    return np.asarray(total / np.maximum(present.sum(axis=1, keepdims=True), 1))
