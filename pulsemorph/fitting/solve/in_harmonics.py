"""A problem in harmonics, whose noise is measured on what the pulse leaves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pulsemorph.fitting.likelihood.harmonic_subbands import in_subbands, white_levels
from pulsemorph.fitting.likelihood.harmonics import NO_JITTER, HarmonicLikelihood
from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.likelihood.subbands import BANDS
from pulsemorph.fitting.likelihood.weighted import WeightedHarmonics
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.solve.problem import FINAL_IN_HARMONICS, FittedModel, Problem
from pulsemorph.fitting.solve.trust_region import Goal
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.engines.fourier import Harmonics
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.base import NoiseModel
from pulsemorph.noise.weighting import WhiteNoise


@dataclass(frozen=True, eq=False, kw_only=True)
class HarmonicProblem(Problem):
    likelihood: HarmonicLikelihood

    @classmethod
    def of(cls, spectrum: Spectrum, options: Options, jitter: np.ndarray | None = None) -> Self:
        """In white noise, at the level of the fast harmonics, which hold least of any pulse."""
        harmonics, live = spectrum.harmonics()
        data = WeightedHarmonics(harmonics, _first_noise(harmonics), spectrum.grid, live)
        jitter = NO_JITTER if jitter is None or not options.measures_noise else jitter
        return cls(
            likelihood=HarmonicLikelihood(data, jitter, sampling=options.sampling),
            options=options,
            ref_freq=options.ref_freq or spectrum.centre,
            full_grid=harmonics.grid,
        )

    @property
    def data(self) -> WeightedHarmonics:
        return self.likelihood.data

    @property
    def spectrum(self) -> Harmonics:
        return self.data.spectrum

    @property
    def final(self) -> Goal:
        return FINAL_IN_HARMONICS

    def on(self, spectrum: Harmonics, noise: NoiseModel | None = None) -> Self:
        """The same options, on other data, by default in white noise."""
        data = WeightedHarmonics(spectrum, noise or _first_noise(spectrum))
        return self.using(replace(self.likelihood, data=data, filter=None, prior=None))

    def coarsened(self, dm: float, bands: int = BANDS) -> Self:
        """On sub-bands that are aligned for a pulse near this DM."""
        small = in_subbands(self.spectrum, dm, bands)
        return self if small is self.spectrum else self.on(small)

    def noise_of(self, residual: np.ndarray) -> NoiseModel:
        noise = self._measured(residual)
        assumed, for_score = noise.weights(noise.white)
        return noise if for_score is None else noise.of_levels(assumed, residual.shape[1])

    def in_noise(self, noise: NoiseModel) -> Self:
        return self.using(self.likelihood.in_noise(noise))

    def around(self, pulse: PlacedPulse) -> Self:
        """In this pulse's noise, and with all that was prepared for it but the gains' prior."""
        return self.using(
            replace(self.likelihood, data=pulse.data, filter=pulse.filter, prior=None)
        )

    def place(self, model: PulseModel) -> PlacedPulse:
        return self.likelihood.adapted(model).at(model)

    def score_likelihood(self, fitted: FittedModel) -> HarmonicLikelihood | None:
        if self.options.weighted:
            return None
        noise = self._measured(fitted.pulse.residual)
        for_score = noise.weights(noise.white)[1]
        assert for_score is not None
        return self.likelihood.in_noise(noise.of_levels(for_score, self.spectrum.count))

    def _measured(self, residual: np.ndarray) -> NoiseModel:
        spectrum = self.spectrum
        if spectrum.present is not None:
            residual = residual / np.sqrt(_shares_present(spectrum))[:, None]
        return self.options.noise.measure(residual, spectrum.undispersed, spectrum.given_variance)


def _first_noise(spectrum: Harmonics) -> NoiseModel:
    level = spectrum.given_variance
    if level is None:
        level = white_levels(spectrum) / _shares_present(spectrum)
    return WhiteNoise.of_levels(level + 1e-300, spectrum.count)


def _shares_present(spectrum: Harmonics) -> np.ndarray | float:
    return 1.0 if spectrum.present is None else np.maximum(spectrum.present.mean(axis=1), 1e-3)
