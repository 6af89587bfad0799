"""Finding a folded pulse in red noise and undispersed interference, and taking those out.

A free-form shape is fitted in the measured noise. The likeliest interference, given that fit, is
then subtracted, so that Gaussians in white noise come to the same answer.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.alone import learn_from_itself
from pulsemorph.fitting.solve.problem import rising
from pulsemorph.fitting.template.detection import TemplateDetection, detect_shape, problem_of
from pulsemorph.fitting.template.learn.teachers import excess_noise
from pulsemorph.fitting.template.spectrum import harmonics_of
from pulsemorph.model.engines import fourier


@dataclass(frozen=True, eq=False)
class SearchInNoise:
    da: xr.DataArray
    candidate: TemplateDetection | None  # None where there is no pulse

    @classmethod
    def of(cls, da: xr.DataArray, options: Options) -> "SearchInNoise":
        learned = learn_from_itself(da, options)
        if learned is None:
            return cls(da, None)
        shape = learned.shape
        candidate = detect_shape(
            problem_of(da, options), lambda grid: shape.intrinsic(grid)[:, : shape.highest]
        )
        return cls(da, candidate if candidate.found else None)

    @property
    def matters(self) -> bool:
        """Whether the noise is far from white, and is not just what the shape left of the pulse."""
        if self.candidate is None or self.candidate.inflation < POLICY.worth_removing:
            return False
        return excess_noise(self.candidate.solution.pulse) > POLICY.visible_interference

    def cleaned(self) -> xr.DataArray:
        assert self.candidate is not None
        pulse = self.candidate.solution.pulse
        noise, grid = pulse.likelihood.noise, pulse.likelihood.spectrum.grid
        kept = (
            noise.without_shared(pulse.residual * noise.scale) * noise.scale * noise.white[:, None]
        )
        channels = np.arange(self.da.sizes["freq"])[rising(self.da)][harmonics_of(self.da)[1]]
        values = np.full(self.da.shape, np.nan)
        values[channels] = self.da.values[channels] - fourier.profiles_of(
            grid, pulse.residual - kept
        )
        deviation = np.full(len(values), np.nan)
        deviation[channels] = np.sqrt(2 * grid.samples * noise.white)
        return self.da.copy(data=values).assign_coords(noise=("freq", deviation))
