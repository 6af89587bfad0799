"""χ² of one folded spectrum against a shape, as a function of the placement alone.

The channels' amplitudes, the undispersed interference and the jitter are linear, so they are
solved at each placement. Everything here is scaled by the noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pulsemorph.fitting.template.gains import GainEquations, GainPrior
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.fourier import DM, Harmonics
from pulsemorph.noise.harmonic import HarmonicNoise, signal_units
from pulsemorph.noise.jitter import jitter_factors


@dataclass(frozen=True, eq=False)
class Tie:
    """Outside knowledge that lever · placement = value ± error. It adds one term to χ²."""

    lever: np.ndarray
    value: float
    error: float

    def pull(self, placement: np.ndarray) -> float:
        return float((self.value - self.lever @ placement) / self.error)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Only the harmonics that `shape` has are used."""

    spectrum: Harmonics
    shape: np.ndarray  # (channel, harmonic), before scattering
    noise: HarmonicNoise
    ref_freq: float
    smear_dm: float  # held during a descent, since the smearing hardly changes in one
    jitter: np.ndarray
    prior: GainPrior | None = None
    tie: Tie | None = None

    def adapted(self, placement: np.ndarray) -> Self:
        """With the smearing and the prior on the amplitudes that suit a pulse at `placement`."""
        bare = replace(self, smear_dm=float(placement[DM]), prior=None)
        pulse = bare.at(placement)
        prior = GainPrior.of(pulse.separate_amplitudes, pulse.sensitivity, self.spectrum.grid.freq)
        vars(bare)["prior"] = prior  # in place, which keeps the arrays that were just prepared
        return bare

    def at(self, placement: np.ndarray) -> "PlacedPulse":
        return PlacedPulse(self, placement)

    @property
    def count(self) -> int:
        return self.shape.shape[1]

    @cached_property
    def omega(self) -> np.ndarray:
        return fourier.angular_frequencies(self.spectrum.grid.span, self.count)

    @cached_property
    def used_noise(self) -> HarmonicNoise:
        return self.noise.up_to(self.count)

    @cached_property
    def instrument(self) -> np.ndarray:
        """The smearing, scaled by the noise."""
        return self.spectrum.smearing(self.smear_dm, self.count) * self.used_noise.scale

    @cached_property
    def scaled_shape(self) -> np.ndarray:
        return self.shape * self.instrument

    @cached_property
    def width(self) -> float:
        """`PlacedPulse.width` before scattering."""
        power = signal_units(self.noise.white) ** 2 @ np.abs(self.scaled_shape) ** 2 + 1e-300
        return float(np.sqrt(power.sum() / (power @ self.omega**2)))

    @cached_property
    def weighted_data(self) -> np.ndarray:
        """N⁻¹ times the data."""
        scaled = self.spectrum.values[:, : self.count] * self.used_noise.scale
        return self.used_noise.without_shared(scaled)


class PlacedPulse:
    """The best pulse at one placement. `explained` is how far it lowers χ² from no pulse."""

    def __init__(self, likelihood: Likelihood, placement: np.ndarray) -> None:
        self.likelihood, self.placement = likelihood, placement
        grid, noise = likelihood.spectrum.grid, likelihood.used_noise
        tau = fourier.tails(grid, placement, likelihood.ref_freq)
        turns = fourier.arrivals(grid, placement, likelihood.ref_freq) / grid.span
        self.screen = fourier.thin_screen(tau, likelihood.omega)
        self.propagation = self.screen * fourier.delayed(turns, likelihood.count)
        self.unit = likelihood.scaled_shape * self.propagation
        self.norm = np.sqrt(dot(self.unit, self.unit)) + 1e-150
        self.unit *= 1 / self.norm[:, None]
        self.sensitivity = self.norm * signal_units(noise.white)
        self.prior = likelihood.prior or GainPrior.flat(self.sensitivity)
        # How much of each channel's pulse the undispersed interference could mimic.
        mimicked = noise.directions.conj() * self.unit[:, noise.shared_harmonics]
        self._mimicked = _as_real_rows(mimicked.transpose(1, 0, 2))
        low_rank = np.hstack([self._mimicked, self.prior.unpenalised()])
        self._equations = GainEquations(self.prior, low_rank)
        self.overlaps = dot(self.unit, likelihood.weighted_data)
        self.amplitudes = self._equations.solve(self.overlaps[:, None])[:, 0]
        self.explained = float(self.amplitudes @ self.overlaps)

    @property
    def gains(self) -> np.ndarray:
        """The factor on the shape in each channel."""
        return np.asarray(self.amplitudes / self.norm)

    @cached_property
    def scaled_model(self) -> np.ndarray:
        return self.amplitudes[:, None] * self.unit

    @cached_property
    def weighted_residual(self) -> np.ndarray:
        noise = self.likelihood.used_noise
        return self.likelihood.weighted_data - noise.without_shared(self.scaled_model)

    @property
    def separate_amplitudes(self) -> np.ndarray:
        """What each channel gives by itself, without the prior."""
        return self.amplitudes + dot(self.unit, self.weighted_residual)

    @property
    def model(self) -> np.ndarray:
        """In the data's units."""
        return self.scaled_model / self.likelihood.used_noise.scale

    @property
    def residual(self) -> np.ndarray:
        """In the data's units, for all of the spectrum's harmonics."""
        residual = self.likelihood.spectrum.values.copy()
        residual[:, : self.likelihood.count] -= self.model
        return residual

    @cached_property
    def width(self) -> float:
        """The time in which the pulse changes much; √2 σ for a Gaussian."""
        power = (self.sensitivity**2) @ (self.unit.real**2 + self.unit.imag**2)
        return float(np.sqrt(power.sum() / (power @ self.likelihood.omega**2)))

    def amplitude_variance(self, weights: np.ndarray) -> float:
        """The variance of weights · amplitudes."""
        return float(weights @ self._equations.solve(weights[:, None])[:, 0])

    def change(self, fraction: np.ndarray) -> np.ndarray:
        """The change in the model when its harmonics change by `fraction`, at the same S/N."""
        changed = self.unit * fraction
        changed -= dot(self.unit, changed)[:, None] * self.unit
        changed *= self.amplitudes[:, None]
        return changed

    def derivatives(self, free: np.ndarray) -> np.ndarray:
        """Of the model, over (free parameter, channel, harmonic)."""
        likelihood = self.likelihood
        levers = fourier.levers(likelihood.spectrum.grid, self.placement, likelihood.ref_freq)
        by_arrival, by_tail = (each[free] for each in levers)
        delay = -1j * likelihood.omega
        shift = self.scaled_model * delay
        tail = self.change(delay * self.screen) if by_tail.any() else shift
        columns = np.empty((len(by_arrival), *shift.shape), complex)
        for column, moves, stretches in zip(columns, by_arrival, by_tail, strict=True):
            lever, kind = (stretches, tail) if stretches.any() else (moves, shift)
            np.multiply(kind, lever[:, None], out=column)
        return columns

    def normal_equations(self, columns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """χ² less that of no pulse, and the score and Gauss–Newton matrix along `columns`."""
        likelihood, wanted = self.likelihood, len(columns)
        if len(likelihood.jitter):
            factors = jitter_factors(likelihood.jitter, likelihood.count)
            columns = np.concatenate([columns, [self.change(factor) for factor in factors]])
        flat, noise = _as_real_rows(columns), likelihood.used_noise
        score, matrix = flat @ self.weighted_residual.view(float).ravel(), flat @ flat.T
        if len(shared := noise.shared_harmonics):
            amounts = np.einsum("rck,pck->prk", noise.directions.conj(), columns[..., shared])
            amounts = _as_real_rows(amounts)
            coupling = self._mimicked @ amounts.T
            matrix -= amounts @ amounts.T + coupling.T @ self._equations.solve(coupling)
        if len(score) == wanted:
            return -self.explained, score, matrix
        own, cross = matrix[wanted:, wanted:], matrix[:wanted, wanted:]
        inverse = np.linalg.inv(own + np.eye(len(own)))
        jitter = inverse @ score[wanted:]
        return (
            -self.explained - score[wanted:] @ jitter,
            score[:wanted] - cross @ jitter,
            matrix[:wanted, :wanted] - cross @ inverse @ cross.T,
        )


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re Σ conj(first) · second in each channel."""
    return np.asarray(np.vecdot(first, second).real)


def _as_real_rows(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return np.ascontiguousarray(rows).view(float)
