"""Finding a pulse in red noise and undispersed interference, and taking those out.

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
from pulsemorph.model.labelled import per_channel
from pulsemorph.spectra.contract import sample_axis

_LONGEST_GAPS = 0.25  # the share of a folded channel that may be filled in


def as_one_turn(da: xr.DataArray) -> xr.DataArray:
    """With its masked samples filled in. A burst is folded at the length of its window."""
    axis = sample_axis(da)
    gaps = np.isnan(da.values)
    gaps &= gaps.mean(axis=1, keepdims=True) < (_LONGEST_GAPS if axis == "phase" else 0.9)
    if gaps.any():
        # A flat filling would pass for a quiet channel.
        level = da.mean(axis).values[:, None]
        deviation = np.sqrt((da.diff(axis) ** 2).mean(axis).values[:, None] / 2)
        filling = level + deviation * np.random.default_rng(0).normal(size=da.shape)
        da = da.copy(data=np.where(gaps, filling, da.values))
    if axis == "phase":
        return da
    time, count = da["time"].values, da.sizes["time"]
    step = (time[-1] - time[0]) / (count - 1)
    offset = per_channel(da, "time_offset", 0.0) + time[0] - step / 2
    return da.rename(time="phase").assign_coords(
        phase=(np.arange(count) + 0.5) / count, period=count * step, time_offset=("freq", offset)
    )


@dataclass(frozen=True, eq=False)
class SearchInNoise:
    da: xr.DataArray
    candidate: TemplateDetection | None  # None where there is no pulse

    @classmethod
    def of(cls, da: xr.DataArray, options: Options) -> "SearchInNoise":
        turn = as_one_turn(da := da.compute())
        learned = learn_from_itself(turn, options)
        if learned is None:
            return cls(da, None)
        shape = learned.shape
        candidate = detect_shape(
            problem_of(turn, options), lambda grid: shape.intrinsic(grid)[:, : shape.highest]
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
        channels = np.arange(self.da.sizes["freq"])[rising(self.da)][
            harmonics_of(as_one_turn(self.da))[1]
        ]
        values = np.full(self.da.shape, np.nan)
        values[channels] = self.da.values[channels] - fourier.profiles_of(
            grid, pulse.residual - kept
        )
        deviation = np.full(len(values), np.nan)
        deviation[channels] = np.sqrt(2 * grid.samples * noise.white)
        return self.da.copy(data=values).assign_coords(noise=("freq", deviation))
