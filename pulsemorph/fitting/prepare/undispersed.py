"""Finding a pulse in red noise and undispersed interference.

The noise is measured around a free-form shape. Gaussians are chosen on the data less the likeliest
interference, and are then fitted to the data as they were, in that noise.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pulsemorph.fitting.detect.candidate import Candidate, detect
from pulsemorph.fitting.learn.alone import learn_from_itself
from pulsemorph.fitting.learn.teachers import excess_noise
from pulsemorph.fitting.likelihood.harmonics import HarmonicLikelihood
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.engines.fourier import profiles_of
from pulsemorph.noise.base import NoiseModel


@dataclass(frozen=True, eq=False)
class PulseInNoise:
    spectrum: Spectrum
    candidate: Candidate

    @classmethod
    def find(cls, spectrum: Spectrum, options: Options) -> Self | None:
        spectrum = spectrum.loaded()
        problem = HarmonicProblem.of(spectrum, options.for_noise())
        if (learned := learn_from_itself(problem)) is None:
            return None
        shape = learned.shape.trimmed().in_place_of(
            learned.teachers[0].pulse.model, problem.grid.span
        )
        candidate = detect(problem, [shape])
        # Each complex coefficient was fitted to this very noise, and gains 2 in χ² from it.
        from_noise = 2 * np.count_nonzero(learned.shape.coefficients)
        return cls(spectrum, candidate) if candidate.margin > from_noise else None

    @property
    def matters(self) -> bool:
        """Whether the noise is far from white, and is not just what the shape left of the pulse."""
        if self.candidate.inflation < POLICY.worth_removing:
            return False
        return excess_noise(self.candidate.pulse) > POLICY.visible_interference

    @property
    def noise(self) -> NoiseModel:
        return self.candidate.pulse.data.noise_model.without_lucky_channels()

    def problem(self, options: Options, notes: tuple[str, ...] = ()) -> HarmonicProblem:
        """For any model, in this noise."""
        data = self.candidate.pulse.data.in_noise(self.noise)
        likelihood = HarmonicLikelihood(data, sampling=options.sampling)
        return replace(self.candidate.problem, likelihood=likelihood, options=options, notes=notes)

    def measured_in(self, bands: HarmonicProblem) -> HarmonicProblem:
        """Sub-bands of this spectrum, in the noise that the free-form shape leaves in them."""
        for _ in range(2):
            noise = bands.noise_of(bands.place(self.candidate.pulse.model).residual)
            bands = bands.in_noise(noise.without_lucky_channels())
        return bands

    def cleaned(self) -> Spectrum:
        """Less the likeliest part of the free-form shape's residuals that is not white noise."""
        pulse, noise, values = self.candidate.pulse, self.noise, self.spectrum.values
        white = noise.solve(pulse.residual * noise.scale) * noise.scale * noise.white[:, None]
        interference = profiles_of(pulse.grid, pulse.residual - white)[:, : values.shape[1]]
        cleaned = values - pulse.data.in_all_channels(interference, np.nan)
        return replace(self.spectrum, values=cleaned, noise=pulse.data.noise)
