"""A shape says what a pulse looks like before it is scattered."""

from typing import TYPE_CHECKING

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.parameter import Parameter
from pulsemorph.model.registry import Registry

if TYPE_CHECKING:
    from pulsemorph.model.pulse import PulseModel

_NARROWEST = 0.05  # of a sample
_KEPT = 0.7  # of `reach`, beyond which harmonics are too weak for any fit to need


def _within_the_window(grid: Grid, ref_freq: float) -> tuple[float, float]:
    return _NARROWEST * grid.step, grid.span / (3 if grid.folded else 1)


class Shape:
    """A component has unit area, and is placed by an arrival time and stretched by a width."""

    name: str
    parameters: tuple[Parameter, Parameter] = (
        Parameter("arrival_time", "s", "arrival time at ref_freq"),
        Parameter(
            "burst_width", "s", "intrinsic width: the Gaussian's sigma", bounds=_within_the_window
        ),
    )
    reach: float
    """How many widths from its arrival, and radians per width, beyond which it is negligible."""

    anchor: int = 0
    """The component at whose arrival the whole pulse's `profile` has phase 0."""
    is_free_form = False
    """Whether the pulse is that `profile` alone, which the components then only describe."""

    def profile(self, model: "PulseModel", grid: Grid) -> np.ndarray:
        """The whole pulse's harmonics from 1 in each channel, before scattering."""
        width, arrival = model["burst_width"], model["arrival_time"]
        count = min(
            int(self.reach * _KEPT * grid.span / (2 * np.pi * width.min())) + 1,
            (grid.samples - 1) // 2,
        )
        s = 2j * np.pi * np.arange(1, count + 1) / grid.span
        parts = self.transform(np.outer(width, s)) * np.exp(
            -np.outer(arrival - arrival[self.anchor], s)
        )
        return np.asarray(model.shares(grid.freq).T @ parts)

    def mean_at(self, freq: np.ndarray) -> np.ndarray:
        """The mean of that profile over the turn."""
        return np.ones(len(freq))

    def tau_at(self, freq: np.ndarray) -> np.ndarray:
        """The scattering time that the pulse had when its shape was measured."""
        return np.zeros(np.shape(freq))

    def transform(self, z: np.ndarray) -> np.ndarray:
        """The Laplace transform. At the angular frequency ω, z is iω times the width."""
        raise NotImplementedError

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        """The derivative of ln(transform) by z."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))


SHAPES: Registry[Shape] = Registry("shape")
