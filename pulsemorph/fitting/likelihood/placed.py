"""One model in a spectrum's harmonics, with everything that is linear solved.

That is the channels' amplitudes, the undispersed interference, the jitter, and small corrections
to a change of DM. An amplitude is in units of its own noise, so it is that channel's S/N.
"""

from functools import cached_property

import numpy as np

from pulsemorph.fitting.likelihood.filters import ChannelSums, Filter
from pulsemorph.fitting.likelihood.gains import GainEquations, GainPrior
from pulsemorph.model.dm_change import DMChange
from pulsemorph.model.engines import propagation
from pulsemorph.model.engines.propagation import Path
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.jitter import jitter_factors

Equations = tuple[float, np.ndarray, np.ndarray, np.ndarray | float]
"""The fall in χ² from no pulse, the score, the Gauss–Newton matrix, and what noisy free
amplitudes take from that matrix."""


class PlacedPulse:
    """`explained` is how far it lowers χ² from no pulse.

    If the derivatives by some `entries` of θ will be wanted, they are drawn with the pulse.
    """

    def __init__(
        self,
        matched: Filter,
        model: PulseModel,
        prior: GainPrior | None,
        jitter: np.ndarray,
        entries: np.ndarray | None = None,
    ) -> None:
        self.filter, self.model, self.jitter, self.data = matched, model, jitter, matched.data
        self.grid, noise = matched.grid, matched.noise
        self.has_gains, self.is_shared = (
            model.spectrum.free_amplitudes,
            bool(noise.shared_harmonics.size),
        )
        self._sums: ChannelSums | None = None
        self._slopes: np.ndarray | None = None
        if model.rigid and self.has_gains and self.data.spectrum.present is None:
            self.path, self._sums = matched.sums(model)
            self.norm, self.overlaps = self._sums.norm, self._sums.overlap
        else:
            drawn = matched.drawn(model, np.zeros(0, int) if entries is None else entries)
            self._slopes, self.norm = drawn[1:], np.sqrt(dot(drawn[0], drawn[0])) + 1e-150
            self.unit = drawn[0] / self.norm[:, None]
            self.overlaps = dot(self.unit, matched.weighted_data)
        drawn_norm = self.norm
        if model.rigid and not self.has_gains:
            # Its gains, too, are factors on its shape.
            self.norm = self.norm / (matched.gain_of_the_fluence(model) + 1e-300)
        self.sensitivity = self.norm * self.data.noise_model.signal_units
        if self.is_shared:
            # How much of each channel's pulse the undispersed interference could mimic.
            mimicked = noise.directions.conj() * self.unit[:, noise.shared_harmonics]
            self._mimicked = _as_real_rows(mimicked.transpose(1, 0, 2))
        if not self.has_gains:
            self.amplitudes = drawn_norm
            self.explained = float(drawn_norm @ (2 * self.overlaps - drawn_norm))
            self.explained += np.sum((drawn_norm @ self._mimicked) ** 2) if self.is_shared else 0
            return
        self.prior = prior or GainPrior.flat(self.sensitivity)
        if self.is_shared:
            self._gains = GainEquations(
                self.prior, np.hstack([self._mimicked, self.prior.unpenalised])
            )
        else:
            self._gains = self.prior.equations
        self.amplitudes = self._gains.solve(self.overlaps)
        self.explained = float(self.amplitudes @ self.overlaps)

    @cached_property
    def path(self) -> Path:
        return Path.of(self.model, self.grid)

    @cached_property
    def unit(self) -> np.ndarray:
        """Each channel's scaled pulse, of unit norm."""
        scaled = self.filter.band.smeared * self.filter.noise.scale
        return self.path.applied_to(scaled, 1 / self.norm, self.filter.omega)

    @cached_property
    def per_gain(self) -> np.ndarray:
        """In the data's units."""
        if self._sums is None:
            return np.asarray(self.unit * self.norm[:, None] / self.filter.noise.scale)
        return self.path.applied_to(
            self.filter.band.smeared, np.ones(len(self.norm)), self.filter.omega
        )

    @property
    def gains(self) -> np.ndarray:
        return np.asarray(self.amplitudes / self.norm)

    @cached_property
    def harmonics(self) -> np.ndarray:
        """In the data's units."""
        return np.asarray(self.per_gain * self.gains[:, None])

    @cached_property
    def scaled(self) -> np.ndarray:
        return np.asarray(self.unit * self.amplitudes[:, None])

    @cached_property
    def residual(self) -> np.ndarray:
        """In the data's units, for all of the spectrum's harmonics."""
        residual = self.data.spectrum.values.copy()
        residual[:, : self.filter.count] -= self.harmonics
        return residual

    @cached_property
    def weighted_residual(self) -> np.ndarray:
        return self.filter.weighted_data - self.filter.noise.solve(self.scaled)

    @property
    def separate_amplitudes(self) -> np.ndarray:
        """What each channel gives by itself, without the prior."""
        if not self.is_shared:
            return self.overlaps
        return self.amplitudes + dot(self.unit, self.weighted_residual)

    @cached_property
    def sharpness(self) -> np.ndarray:
        """The mean of ω² in each channel's pulse."""
        if self._sums is not None:
            return self._sums.sharpness
        return np.asarray(np.abs(self.unit) ** 2 @ self.filter.omega**2)

    @cached_property
    def width(self) -> float:
        """The time in which the pulse changes much; √2 σ for a Gaussian."""
        power = self.sensitivity**2
        return float(np.sqrt(power.sum() / (power @ self.sharpness)))

    @cached_property
    def solution(self) -> np.ndarray:
        """See `Evaluation`."""
        data, amplitudes = self.data, self.amplitudes
        chi2 = data.null[data.live] - amplitudes * (2 * self.overlaps - amplitudes)
        level = -self.gains * self.filter.means(self.model) / data.noise[data.live]
        linear = [level, np.full(len(level), 1 / self.grid.samples)]
        if self.has_gains:
            linear[1:] = amplitudes / self._per_amplitude, linear[1], self._per_amplitude**-2
        return data.in_all_channels(np.array([chi2, *linear]).T, 0.0)

    def variance_of(self, weights: np.ndarray) -> float:
        """Of the `solution`'s amplitudes, summed with these weights."""
        weights = weights / self._per_amplitude
        return float(weights @ self._gains.solve(weights))

    @cached_property
    def _per_amplitude(self) -> np.ndarray:
        return np.asarray(
            self.norm * (self.filter.gain_of_the_fluence(self.model) if self.model.rigid else 1)
        )

    def delay_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """`by_delay`, of the residuals, and `mixed`. See `ChannelSums`."""
        if self._sums is not None and not self.is_shared:
            return self._sums.by_delay, self._sums.mixed
        shift, omega = self.unit * (-1j * self.filter.omega), self.filter.omega
        stretch = self.unit * propagation.tail_slope(self.path.screen, self.path.tau, omega)
        return dot(shift, self.weighted_residual), dot(shift, stretch)

    def change(self, fraction: np.ndarray) -> np.ndarray:
        """The change in the scaled pulse when its harmonics change by `fraction`."""
        size = self.norm if self.has_gains else self.amplitudes
        return self._columns((self.unit * size[:, None] * fraction)[None])[0][0]

    def derivatives(self, entries: np.ndarray) -> np.ndarray:
        """Of the scaled pulse, over (entry of θ, channel, harmonic)."""
        return self._derivatives(entries)[0]

    def equations(self, entries: np.ndarray, delays: np.ndarray | None = None) -> Equations:
        """Along these entries of θ, and then along `delays` (any, channel)."""
        sums = self._sums
        if sums is None or self.is_shared or len(self.jitter) or self.model.dm_change:
            columns, along = self._derivatives(entries)
            if delays is not None:
                shift = self.scaled * (-1j * self.filter.omega)
                columns = np.concatenate([columns, delays[..., None] * shift])
            return *self._normal_equations(columns), along @ along.T
        # The channels are independent and the shape is rigid, so their sums are enough.
        moves, stretches = propagation.levers(self.model, self.grid, entries) * self.amplitudes
        if delays is not None:
            moves = np.vstack([moves, delays * self.amplitudes])
            stretches = np.vstack([stretches, 0 * delays])
        score = moves @ sums.by_delay + stretches @ (sums.by_tail - sums.fading * sums.overlap)
        mixed = (moves * sums.mixed) @ stretches.T
        matrix = (moves * sums.sharpness) @ moves.T + mixed + mixed.T
        matrix += (stretches * (sums.tail_sharpness - sums.fading**2)) @ stretches.T
        return self.explained, score, matrix, 0.0

    def _derivatives(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The columns are made in place, so those that were drawn with the pulse serve once.
        slopes, self._slopes = self._slopes, None
        if slopes is None or len(slopes) != len(entries):
            slopes = self.filter.drawn(self.model, entries)[1:]
        return self._columns(slopes)

    def _columns(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From derivatives at unit gain to those at the same S/N, and each channel's pull."""
        from pulsemorph.model.engines.harmonic_kernels import project_columns

        along = np.zeros(slopes.shape[:2])
        if self.has_gains and len(slopes):
            arrays = (
                np.ascontiguousarray(a).view(float) for a in (self.unit, self.weighted_residual)
            )
            project_columns(slopes.view(float), *arrays, self.gains, along)
        return slopes, along / self.norm

    def likelier_dm_change(self) -> DMChange:
        """One Gauss–Newton step on from the model's."""
        assert self.model.dm_change is not None
        score, matrix = self._with_nuisances(np.zeros((0, *self.unit.shape), complex))[1:]
        step = np.linalg.solve(matrix, score)[-2:]
        return self.model.dm_change.moved(step / max(np.abs(step).max(), 1))

    def _normal_equations(self, columns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        wanted, (explained, score, matrix) = len(columns), self._with_nuisances(columns)
        if len(score) == wanted:
            return explained, score, matrix
        cross, inverse = matrix[:wanted, wanted:], np.linalg.inv(matrix[wanted:, wanted:])
        amounts = inverse @ score[wanted:]
        return (
            explained + score[wanted:] @ amounts,
            score[:wanted] - cross @ amounts,
            matrix[:wanted, :wanted] - cross @ inverse @ cross.T,
        )

    def _with_nuisances(self, columns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Along the columns, and then along the jitter and the change of DM, with their priors."""
        wanted, noise = len(columns), self.filter.noise
        factors = list(jitter_factors(self.jitter, self.filter.count))
        strayed = np.zeros(len(factors))
        if self.model.rigid and (change := self.model.dm_change):
            factors += list(self.filter.band.dm_change_fractions)
            strayed = np.append(strayed, change.strayed)
        if factors:
            columns = np.concatenate([columns, [self.change(factor) for factor in factors]])
        flat = _as_real_rows(columns)
        score, matrix = flat @ self.weighted_residual.view(float).ravel(), flat @ flat.T
        if self.is_shared:
            slow = columns[..., noise.shared_harmonics]
            amounts = _as_real_rows(np.einsum("rck,pck->prk", noise.directions.conj(), slow))
            matrix -= amounts @ amounts.T
            if self.has_gains:
                coupling = self._mimicked @ amounts.T
                matrix -= coupling.T @ self._gains.solve(coupling)
        score[wanted:] -= strayed
        matrix[wanted:, wanted:] += np.eye(len(strayed))
        return self.explained - float(strayed @ strayed), score, matrix


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re Σ conj(first) · second in each channel."""
    return np.asarray(np.vecdot(first, second).real)


def _as_real_rows(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return np.ascontiguousarray(rows).view(float)
