"""The Stokes parameters of each channel, projected on the terms of which p(t) is a sum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from pulsemorph.model.grid import Grid
from pulsemorph.polarisation.core.intensity import Gains, Propagation
from pulsemorph.spectra.stokes import faraday_angle


@dataclass(frozen=True, eq=False)
class Channels:
    """How each channel answers to a total RM."""

    lambda2: np.ndarray  # the mean of λ² over the channel, in m²
    width: np.ndarray  # in m²
    offset: np.ndarray  # the radians of Q + iU at RM 0, from what was done to the data
    rm_coherent: float

    @classmethod
    def of(cls, grid: Grid, rm_removed: float, rm_coherent: float, align_freq: float) -> Self:
        low, high = grid.freq - grid.width / 2, grid.freq + grid.width / 2
        mean, centre = (faraday_angle(1.0, f, np.inf) for f in (np.sqrt(low * high), grid.freq))
        offset = rm_coherent * (centre - mean) - faraday_angle(rm_removed, grid.freq, align_freq)
        return cls(mean, faraday_angle(1.0, low, high), 2 * offset, rm_coherent)

    def rotation(self, rm: float) -> np.ndarray:
        return np.asarray(np.exp(1j * (2 * rm * self.lambda2 + self.offset)))

    def retained(self, rm: float | np.ndarray) -> np.ndarray:
        """The share of L that rotation inside the channel leaves. Channels are the last axis."""
        return np.sinc(np.multiply.outer(rm - self.rm_coherent, self.width / np.pi))


@dataclass(frozen=True, eq=False)
class Observation:
    """One spectrum. Its channels rise in frequency, and none is wholly masked."""

    values: np.ndarray  # (Stokes parameter, channel, sample), with no NaN
    noise: np.ndarray  # (I, Q and U together, or V; channel)
    channels: Channels
    propagation: Propagation
    shapes: np.ndarray  # (sub-band, sample): total intensity before propagation, of unit sum


@dataclass(frozen=True, eq=False)
class Projection:
    """Inner products of the data with shape × term, as propagated, at unit gain.

    A vector of coefficients, one for each term, describes a profile. `flat` is total intensity.
    """

    observation: Observation
    basis: np.ndarray  # (sub-band, term, harmonic)
    flat: np.ndarray
    products: np.ndarray  # (Stokes parameter, channel, term)

    @classmethod
    def of(cls, observation: Observation, terms: np.ndarray, flat: np.ndarray) -> Self:
        """`terms` are over (term, sample), or differ by sub-band along a first axis."""
        path = observation.propagation
        kept, scale = slice(1, len(path.omega) + 1), (2 / terms.shape[-1]) ** 0.5
        basis = fft.rfft(observation.shapes[:, None, :] * terms)[..., kept] * scale
        harmonics = fft.rfft(observation.values)[..., kept]
        undone = (path.shift * path.broadening).conj() * scale
        data = (harmonics * undone.astype(harmonics.dtype)).view(harmonics.real.dtype)
        filters = basis.view(float).astype(data.dtype).transpose(0, 2, 1)
        parts = [data[:, band] @ each for band, each in zip(path.subbands, filters, strict=True)]
        return cls(observation, basis, flat, np.concatenate(parts, axis=1).astype(float))

    @cached_property
    def linear(self) -> np.ndarray:
        return np.asarray(self.products[1] + 1j * self.products[2])

    @cached_property
    def weights(self) -> np.ndarray:
        """One over the variance of I, of Q or U, and of V."""
        return np.asarray(self.observation.noise**-2.0)

    @cached_property
    def energy(self) -> np.ndarray:
        """The sum of squares of each channel's total intensity, at unit gain."""
        return np.asarray(self.inner(self.flat, self.flat).real)

    @cached_property
    def gains(self) -> Gains:
        return Gains.of(self.measured_gains, 1 / (self.energy * self.weights[0]))

    @cached_property
    def measured_gains(self) -> np.ndarray:
        return np.asarray(self.products[0] @ self.flat / self.energy)

    def response(self, rm: float) -> np.ndarray:
        """The factor on each channel's Q + iU."""
        channels = self.observation.channels
        return np.asarray(self.gains.best * channels.retained(rm) * channels.rotation(rm))

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """The inner products of the terms with one another, summed over channels."""
        sums = self.observation.propagation.subband_sums(weights[:, None] * self._power)
        rows = (self.basis * np.sqrt(sums)[:, None, :]).view(float).transpose(1, 0, 2)
        rows = rows.reshape(len(rows), -1)
        return np.asarray(rows @ rows.T)

    def inner(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In each channel, the inner product of two complex profiles, the first conjugated."""
        (q1, u1), (q2, u2) = self.harmonics(first).conj(), self.harmonics(second)
        each = (q1 * q2 + u1 * u2).real + 1j * (q1 * u2 - u1 * q2).real
        return np.asarray(np.sum(self._power * self._in_channels(each), axis=1))

    def overlaps(self, coefficients: np.ndarray) -> np.ndarray:
        """The inner products of a real profile with each term, over (channel, term)."""
        each = (self.basis * self.harmonics(coefficients)[0][:, None].conj()).real
        bands = zip(self.observation.propagation.subbands, each, strict=True)
        return np.concatenate([self._power[band] @ terms.T for band, terms in bands])

    def harmonics(self, coefficients: np.ndarray) -> np.ndarray:
        """Those of a complex profile's real and imaginary parts, over (2, sub-band, harmonic)."""
        return np.array([coefficients.real @ self.basis, np.imag(coefficients) @ self.basis])

    def angle_slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """The radians by which Q + iU turns for a second of delay, or of tail, in each channel.

        Where the angle swings across the pulse, a wrong delay or tail looks like a wrong angle.
        """
        path = self.observation.propagation
        q, u = self.harmonics(coefficients)
        swing = self._power * self._in_channels(2 * (q.conj() * u).imag) * path.omega
        by_tau = path.screen.log_slope(1j * np.outer(path.tau, path.omega)).real
        slopes = np.array([swing.sum(axis=1), -np.sum(swing * by_tau, axis=1)])
        energy = self.inner(coefficients, coefficients).real + 1e-300
        return np.asarray(slopes / energy)

    @cached_property
    def _power(self) -> np.ndarray:
        broadening = self.observation.propagation.broadening
        return np.asarray(broadening.real**2 + broadening.imag**2)

    def _in_channels(self, of_subbands: np.ndarray) -> np.ndarray:
        return np.repeat(of_subbands, np.diff(self.observation.propagation.edges), axis=0)
