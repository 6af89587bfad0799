"""Finding a pulse in red noise and undispersed interference, and taking those out.

The noise is measured around a free-form shape, and Gaussians are fitted in it. The likeliest
interference, given their fit, is then subtracted, so that a white-noise fit has the same minimum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.alone import learn_from_itself
from pulsemorph.fitting.solve.in_noise import SpectrumInNoise
from pulsemorph.fitting.solve.problem import rising
from pulsemorph.fitting.template.detection import TemplateDetection, detect_shape, problem_of
from pulsemorph.fitting.template.learn.teachers import excess_noise
from pulsemorph.fitting.template.spectrum import harmonics_of
from pulsemorph.model.grid import Sampling
from pulsemorph.model.labelled import grid_of, per_channel
from pulsemorph.model.pulse import PulseModel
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
    turn: xr.DataArray  # the same, `as_one_turn`
    options: Options
    candidate: TemplateDetection | None  # None where there is no pulse

    @classmethod
    def of(cls, da: xr.DataArray, options: Options) -> "SearchInNoise":
        return cls.of_turn(da := da.compute(), as_one_turn(da), options)

    @classmethod
    def of_turn(cls, da: xr.DataArray, turn: xr.DataArray, options: Options) -> "SearchInNoise":
        """From a spectrum that is in memory, and the same `as_one_turn`."""
        learned = learn_from_itself(turn, options)
        if learned is None:
            return cls(da, turn, options, None)
        shape = learned.shape
        candidate = detect_shape(
            problem_of(turn, options), lambda grid: shape.intrinsic(grid)[:, : shape.highest]
        )
        return cls(da, turn, options, candidate if candidate.found else None)

    @property
    def matters(self) -> bool:
        """Whether the noise is far from white, and is not just what the shape left of the pulse."""
        if self.candidate is None or self.candidate.inflation < POLICY.worth_removing:
            return False
        return excess_noise(self.candidate.solution.pulse) > POLICY.visible_interference

    @cached_property
    def in_noise(self) -> SpectrumInNoise:
        assert self.candidate is not None
        likelihood, channels = self.candidate.solution.likelihood, self._channels
        grid, present = grid_of(self.da).channels(channels), np.isfinite(self.da.values[channels])
        sampling = Sampling(self.options.upsample, self.options.wrap)
        spectrum, left = likelihood.spectrum, self.candidate.solution.pulse.residual
        pulse, noise = spectrum.values - left, likelihood.noise.without_lucky_channels()
        return SpectrumInNoise(spectrum, noise, grid, present, sampling, pulse)

    @cached_property
    def _channels(self) -> np.ndarray:
        live = harmonics_of(self.turn)[1]
        return np.asarray(np.arange(self.da.sizes["freq"])[rising(self.da)][live])

    def cleaned(self, model: PulseModel | None = None) -> xr.DataArray:
        """Less the interference that `model` leaves, or else that the free-form shape does."""
        assert self.candidate is not None
        in_noise = self.in_noise
        if model is None:
            scaled = self.candidate.solution.pulse.residual * in_noise.noise.scale
        else:
            scaled = in_noise.residual(model)
        channels, values = self._channels, np.full(self.da.shape, np.nan)
        values[channels] = self.da.values[channels] - in_noise.interference(scaled)
        deviation = np.full(len(values), np.nan)
        deviation[channels] = np.sqrt(2 * in_noise.grid.samples * in_noise.noise.white)
        return self.da.copy(data=values).assign_coords(noise=("freq", deviation))
