"""χ² of one folded spectrum against a shape, as a function of the placement alone.

The channels' amplitudes, the undispersed interference and the jitter are linear, so they are
solved at each placement. Everything here is scaled by the noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pulsemorph.fitting.template.gains import GainEquations, GainPrior
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.fourier import DM, Harmonics
from pulsemorph.noise.harmonic import HarmonicNoise
from pulsemorph.noise.jitter import jitter_factors

_SUMS = 7
_FREE_OF_SHAPE = "omega", "used_noise", "weighted_data"  # but for its number of harmonics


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
        adapted = replace(self, prior=None)
        if self.spectrum.smears_alike(self.smear_dm, placement[DM]):
            adapted = self._passing_on(adapted, *(vars(self).keys() - {"prior"}))
        else:
            adapted = replace(adapted, smear_dm=float(placement[DM]))
            adapted = self._passing_on(adapted, "unshared", *_FREE_OF_SHAPE)
        sums = adapted.sums_at(placement)
        amplitudes, sensitivity = sums.overlap, sums.norm * self.noise.signal_units
        if len(adapted.used_noise.shared_harmonics):
            amplitudes = adapted.at(placement).separate_amplitudes
        # In place, which keeps the arrays that were just prepared.
        vars(adapted)["prior"] = GainPrior.of(amplitudes, sensitivity, self.spectrum.grid.freq)
        return adapted

    def in_noise(self, noise: HarmonicNoise) -> Self:
        return self._passing_on(replace(self, noise=noise), "omega", "smearing", "smeared_shape")

    def with_shape(self, shape: np.ndarray) -> Self:
        changed = replace(self, shape=shape[:, : self.spectrum.count])
        same_count = ("smearing", *_FREE_OF_SHAPE) * (changed.count == self.count)
        return self._passing_on(changed, "unshared", *same_count)

    def _passing_on(self, changed: Self, *names: str) -> Self:
        """`changed`, with those of these cached properties that are ready."""
        vars(changed).update({name: vars(self)[name] for name in names if name in vars(self)})
        return changed

    def sums_at(self, placement: np.ndarray) -> "ChannelSums":
        """The latest are kept, since each stage of a fit starts where the one before it ended."""
        key, latest = placement.tobytes(), vars(self).get("_latest")
        if latest is None or latest[0] != key:
            latest = vars(self)["_latest"] = key, ChannelSums.of(self, placement)
        return latest[1]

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
    def smearing(self) -> np.ndarray:
        return self.spectrum.smearing(self.smear_dm, self.count)

    @cached_property
    def smeared_shape(self) -> np.ndarray:
        return np.ascontiguousarray(self.shape * self.smearing, complex)

    @property
    def scale(self) -> np.ndarray:
        return self.used_noise.scale

    @cached_property
    def scaled_shape(self) -> np.ndarray:
        return self.smeared_shape * self.scale

    @cached_property
    def width(self) -> float:
        """`PlacedPulse.width` before scattering."""
        power = self.noise.signal_units**2 @ self.products[0] + 1e-300
        return float(np.sqrt(power.sum() / (power @ self.omega**2)))

    @cached_property
    def weighted_data(self) -> np.ndarray:
        """N⁻¹ times the scaled data, in the shape's harmonics."""
        return self.used_noise.without_shared(self.spectrum.values[:, : self.count] * self.scale)

    @cached_property
    def unshared(self) -> np.ndarray:
        """All harmonics less their likeliest undispersed part, in the data's units."""
        noise, values = self.noise, np.ascontiguousarray(self.spectrum.values)
        if not len(noise.shared_harmonics):
            return values
        return np.asarray(noise.without_shared(values * noise.scale) / noise.scale)

    @cached_property
    def variance(self) -> np.ndarray:
        """Of all harmonics."""
        return np.ascontiguousarray(self.noise.variance)

    @cached_property
    def null(self) -> float:
        """χ² with no pulse."""
        return self.product(np.ascontiguousarray(self.spectrum.values), self.unshared)

    def product(self, first: np.ndarray, second: np.ndarray) -> float:
        """The scalar product of two sets of harmonics, weighted by the channels' own noise."""
        from pulsemorph.model.engines.harmonic_kernels import sum_chi2

        return float(sum_chi2(first, second, self.variance))

    @cached_property
    def products(self) -> tuple[np.ndarray, np.ndarray]:
        """The scaled shape's power, and its conjugate times the weighted data."""
        from pulsemorph.model.engines.harmonic_kernels import fill_products

        shape = self.smeared_shape
        power, cross = np.empty(shape.shape), np.empty_like(shape)
        fill_products(shape, self.variance, self.unshared, power, cross)
        return power, cross


class ChannelSums(NamedTuple):
    """Sums over the harmonics in each channel, of a pulse u of unit norm and the data d.

    A delay changes u by −iω u, and a longer tail by −iω H u, where H is the screen.
    """

    turns: np.ndarray  # the pulse's delay
    tau: np.ndarray
    norm: np.ndarray  # of the pulse before it was made a unit
    overlap: np.ndarray  # u · d
    by_delay: np.ndarray  # (−iω u) · d
    by_tail: np.ndarray  # (−iω H u) · d
    fading: np.ndarray  # (−iω H u) · u
    sharpness: np.ndarray  # |ω u|²
    tail_sharpness: np.ndarray  # |ω H u|², which is also (−iω u) · (−iω H u)

    @classmethod
    def of(cls, likelihood: Likelihood, placement: np.ndarray) -> "ChannelSums":
        from pulsemorph.model.engines.harmonic_kernels import sum_channels

        where = likelihood.spectrum.grid, placement, likelihood.ref_freq
        turns, tau = fourier.arrivals(*where) / where[0].span, fourier.tails(*where)
        sums, room = np.empty((_SUMS, len(turns))), np.empty((2, likelihood.count))
        sum_channels(*likelihood.products, likelihood.omega, turns, tau, room, sums)
        return cls(turns, tau, *sums)


class PlacedPulse:
    """The best pulse at one placement. `explained` is how far it lowers χ² from no pulse."""

    def __init__(self, likelihood: Likelihood, placement: np.ndarray) -> None:
        self.likelihood, self.placement = likelihood, placement
        self.sums, noise = likelihood.sums_at(placement), likelihood.used_noise
        self.norm, self.overlaps = self.sums.norm, self.sums.overlap
        self.sensitivity = self.norm * likelihood.noise.signal_units
        self.prior = likelihood.prior or GainPrior.flat(self.sensitivity)
        low_rank = self.prior.unpenalised
        if len(shared := noise.shared_harmonics):
            # How much of each channel's pulse the undispersed interference could mimic.
            mimicked = noise.directions.conj() * self.unit[:, shared]
            self._mimicked = _as_real_rows(mimicked.transpose(1, 0, 2))
            low_rank = np.hstack([self._mimicked, low_rank])
            self._equations = GainEquations(self.prior, low_rank)
        else:
            self._equations = self.prior.equations
        self.amplitudes = self._equations.solve(self.overlaps)
        self.explained = float(self.amplitudes @ self.overlaps)

    @cached_property
    def screen(self) -> np.ndarray:
        return fourier.thin_screen(self.sums.tau, self.likelihood.omega)

    def placed(self, shape: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """gains · shape, with this pulse's delay and scattering."""
        return fourier.scattered_pulses(shape, gains, self.likelihood.omega, *self.sums[:2])

    @cached_property
    def unit(self) -> np.ndarray:
        """Each channel's pulse, of unit norm."""
        return self.placed(self.likelihood.scaled_shape, 1 / self.norm)

    @property
    def gains(self) -> np.ndarray:
        """The factor on the shape in each channel."""
        return np.asarray(self.amplitudes / self.norm)

    @cached_property
    def scaled_model(self) -> np.ndarray:
        return self.placed(self.likelihood.scaled_shape, self.gains)

    @cached_property
    def weighted_residual(self) -> np.ndarray:
        noise = self.likelihood.used_noise
        return self.likelihood.weighted_data - noise.without_shared(self.scaled_model)

    @property
    def separate_amplitudes(self) -> np.ndarray:
        """What each channel gives by itself, without the prior."""
        if not len(self.likelihood.used_noise.shared_harmonics):
            return self.overlaps
        return self.amplitudes + dot(self.unit, self.weighted_residual)

    @cached_property
    def model(self) -> np.ndarray:
        """In the data's units."""
        return self.placed(self.likelihood.smeared_shape, self.gains)

    @cached_property
    def residual(self) -> np.ndarray:
        """In the data's units, for all of the spectrum's harmonics."""
        values, count = self.likelihood.spectrum.values, self.likelihood.count
        residual = np.empty_like(values)
        np.subtract(values[:, :count], self.model, out=residual[:, :count])
        residual[:, count:] = values[:, count:]
        return residual

    @property
    def chi2(self) -> float:
        """Of the residuals, without the prior's part."""
        size = self.amplitudes @ self.amplitudes
        if len(self.likelihood.used_noise.shared_harmonics):
            size -= np.sum((self.amplitudes @ self._mimicked) ** 2)
        return max(float(self.likelihood.null - 2 * self.explained + size), 0.0)

    @cached_property
    def width(self) -> float:
        """The time in which the pulse changes much; √2 σ for a Gaussian."""
        power = self.sensitivity**2
        return float(np.sqrt(power.sum() / (power @ self.sums.sharpness)))

    def amplitude_variance(self, weights: np.ndarray) -> float:
        """The variance of weights · amplitudes."""
        return float(weights @ self._equations.solve(weights))

    def change(self, fraction: np.ndarray) -> np.ndarray:
        """The change in the model when its harmonics change by `fraction`, at the same S/N."""
        changed = self.unit * fraction
        changed -= dot(self.unit, changed)[:, None] * self.unit
        changed *= self.amplitudes[:, None]
        return changed

    def equations(
        self, free: np.ndarray, delays: np.ndarray | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """`normal_equations` along the free parameters, and then along `delays` (any, channel)."""
        likelihood, sums = self.likelihood, self.sums
        levers = fourier.levers(likelihood.spectrum.grid, self.placement, likelihood.ref_freq)
        moves, stretches = (each[free] for each in levers)
        if delays is not None:
            moves, stretches = np.vstack([moves, delays]), np.vstack([stretches, 0 * delays])
        if len(likelihood.jitter) or len(likelihood.used_noise.shared_harmonics):
            return self.normal_equations(self._columns(moves, stretches))
        # The channels are independent, so their sums are enough.
        moves, stretches = moves * self.amplitudes, stretches * self.amplitudes
        score = moves @ sums.by_delay + stretches @ (sums.by_tail - sums.fading * sums.overlap)
        mixed = (moves * sums.tail_sharpness) @ stretches.T
        matrix = (moves * sums.sharpness) @ moves.T + mixed + mixed.T
        matrix += (stretches * (sums.tail_sharpness - sums.fading**2)) @ stretches.T
        return -self.explained, score, matrix

    def derivatives(self, free: np.ndarray) -> np.ndarray:
        """Of the model, over (free parameter, channel, harmonic)."""
        likelihood = self.likelihood
        levers = fourier.levers(likelihood.spectrum.grid, self.placement, likelihood.ref_freq)
        return self._columns(levers[0][free], levers[1][free])

    def _columns(self, by_arrival: np.ndarray, by_tail: np.ndarray) -> np.ndarray:
        delay = -1j * self.likelihood.omega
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
