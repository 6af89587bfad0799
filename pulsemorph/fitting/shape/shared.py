"""What all epochs of a track are fitted against."""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.fitting.shape.gaussians import SharedGaussians
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.shapes.gaussian import Gaussian
from pulsemorph.model.shapes.template import Template, nodes_between


@dataclass(frozen=True)
class ZeroPoint:
    """How well the shape of one band fixes what all its epochs have in common."""

    low: float
    high: float
    dm_err: float
    tau_err: float  # at `freq`
    freq: float
    # Independent errors of the template's timing (s), each at `nodes_between(low, high)`.
    misalignments: list[list[float]] = field(default_factory=list)

    def misalignments_at(self, freq: np.ndarray) -> np.ndarray:
        nodes = nodes_between(self.low, self.high)
        return np.reshape(
            [np.interp(freq, nodes, mode) for mode in self.misalignments], (-1, len(freq))
        )


@dataclass(frozen=True, eq=False)
class SharedShape:
    """With a `template`, the Gaussians only describe it. Without, they are the shape."""

    gaussians: SharedGaussians
    template: Template | None = None
    zero_points: list[ZeroPoint] = field(default_factory=list)
    period: float = np.nan
    bins: int = 0

    @cached_property
    def model(self) -> PulseModel:
        """With its timed component at time 0."""
        timed = self.gaussians.timed
        shape = replace(self.template, anchor=timed) if self.template else Gaussian(timed)
        return replace(self.gaussians.model, shape=shape)

    def template_for(self, grid: Grid) -> Template:
        nodes = nodes_between(*grid.freq[[0, -1]])
        return self.template or Template.of_gaussians(self.model, grid.span, nodes, grid.samples)

    def usual_tau(self, centre: float, index: float) -> float:
        """Its own τ in the band around `centre`, scaled to the reference frequency."""
        return float(self.tau_at(centre) * (self.gaussians.ref_freq / centre) ** index)

    def tau_at(self, freq: float) -> float:
        """The scattering time of the epochs that taught the shape."""
        if self.template is not None:
            return float(self.template.tau_at(freq))
        return float(self.model.tau * self.model.tau_factor(freq))

    def zero_point(self, freq: float) -> ZeroPoint | None:
        return self.zero_points[self.band_of(freq)] if self.zero_points else None

    def at(self, ref_freq: float | None) -> Self:
        """At another reference frequency, with the same point of the pulse timed."""
        return self if ref_freq is None else replace(self, gaussians=self.gaussians.at(ref_freq))

    def band_of(self, freq: float) -> int:
        """Which of `zero_points` is nearest; 0 if there are none."""
        gaps = [max(point.low / freq, freq / point.high) for point in self.zero_points]
        return int(np.argmin(gaps)) if gaps else 0

    def to_dict(self) -> dict[str, Any]:
        return {
            "gaussians": self.gaussians.to_dict(),
            "template": self.template and self.template.to_dict(),
            "zero_points": [asdict(point) for point in self.zero_points],
            "period": self.period,
            "bins": self.bins,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        return cls(
            SharedGaussians.from_dict(stored["gaussians"]),
            stored["template"] and Template.from_dict(stored["template"]),
            [ZeroPoint(**point) for point in stored["zero_points"]],
            stored["period"],
            stored["bins"],
        )


def shape_of_track(track: xr.Dataset) -> SharedShape | None:
    if stored := json.loads(track.attrs.get("shared_shape", "null")):
        return SharedShape.from_dict(stored)
    # Version 0.1 kept only the Gaussians.
    gaussians = json.loads(track.attrs.get("shape", "null"))
    return gaussians and SharedShape(SharedGaussians.from_dict(gaussians))
