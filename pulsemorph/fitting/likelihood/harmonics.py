"""χ² summed over harmonics, for any shape and screen, in any noise."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pulsemorph.fitting.likelihood.filters import Filter, Passband
from pulsemorph.fitting.likelihood.gains import GainPrior
from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.likelihood.weighted import WeightedHarmonics
from pulsemorph.model.engines.base import VALUE
from pulsemorph.model.grid import Sampling
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.base import NoiseModel

NO_JITTER = np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class HarmonicEvaluation:
    chi2: float
    score: np.ndarray
    gauss_newton: np.ndarray
    newton: np.ndarray
    pulse: PlacedPulse

    @property
    def solution(self) -> np.ndarray:
        return self.pulse.solution

    def variance_of(self, weights: np.ndarray) -> float:
        return self.pulse.variance_of(weights[0, self.pulse.data.live])


@dataclass(frozen=True, eq=False)
class HarmonicLikelihood:
    data: WeightedHarmonics
    jitter: np.ndarray = field(default_factory=lambda: NO_JITTER)
    free_gains: bool = False  # if not, they have a `GainPrior`
    sampling: Sampling = field(default_factory=Sampling)
    most: int = 2**31  # the harmonics of a rigid shape that are used
    # What `adapted` prepares:
    filter: Filter | None = None
    prior: GainPrior | None = None

    def adapted(self, model: PulseModel) -> Self:
        """A prior on the gains is measured once, and then kept."""
        matched, prior = self.filter_for(model), self.prior
        if prior is None and model.spectrum.free_amplitudes:
            if self.free_gains:
                prior = GainPrior.free(self.data.live_channels)
            else:
                pulse = PlacedPulse(matched, model, None, NO_JITTER)
                prior = GainPrior.of(
                    pulse.separate_amplitudes, pulse.sensitivity, matched.grid.freq
                )
        same = matched is self.filter and prior is self.prior
        return self if same else replace(self, filter=matched, prior=prior)

    def filter_for(self, model: PulseModel) -> Filter:
        old, data = self.filter, self.data
        band = Passband.of(data.spectrum, model, self.most, old.band if old else None)
        return (
            old
            if old and band is old.band and data is old.data
            else Filter(data, band, self.sampling)
        )

    def in_noise(self, noise: NoiseModel) -> Self:
        return replace(self, data=self.data.in_noise(noise), prior=None)

    def suits(self, model: PulseModel) -> bool:
        return self.filter is not None and self.filter.suits(model)

    def at(self, model: PulseModel, entries: np.ndarray | None = None) -> PlacedPulse:
        assert self.filter is not None
        return PlacedPulse(self.filter, model, self.prior, self.jitter, entries)

    def evaluate(self, model: PulseModel, entries: np.ndarray, order: int) -> HarmonicEvaluation:
        wanted = np.flatnonzero(entries & (order != VALUE))
        moving = np.ones(len(wanted), bool)
        if model.rigid and model.spectrum.free_amplitudes and model.components > 1:
            # The whole pulse moves with its anchor, so the other components add nothing.
            owners, acting = model.owners, (None, model.shape.anchor)
            moving = np.array([owners[entry] in acting for entry in wanted], bool)
        pulse, spread = self.at(model, wanted[moving]), np.eye(len(wanted))[:, moving]
        explained, score, matrix, bend = pulse.equations(wanted[moving])
        gauss_newton = newton = spread @ matrix @ spread.T
        if self.free_gains:
            newton = spread @ (matrix - bend) @ spread.T
        chi2 = self.data.null_chi2 - explained
        return HarmonicEvaluation(chi2, spread @ score, gauss_newton, newton, pulse)

    def free_amplitudes(self, model: PulseModel) -> int:
        return self.data.live_channels * (self.free_gains and model.spectrum.free_amplitudes)
