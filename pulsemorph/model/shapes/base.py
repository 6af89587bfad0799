"""A shape says what one component looks like before it is scattered."""

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.parameter import Parameter
from pulsemorph.model.registry import Registry

_NARROWEST = 0.05  # of a sample


def _within_the_window(grid: Grid, ref_freq: float) -> tuple[float, float]:
    return _NARROWEST * grid.step, grid.span / (3 if grid.folded else 1)


class Shape:
    """It has unit area, and is placed by an arrival time and stretched by a width."""

    name: str
    parameters: tuple[Parameter, Parameter] = (
        Parameter("arrival_time", "s", "arrival time at ref_freq"),
        Parameter(
            "burst_width", "s", "intrinsic width: the Gaussian's sigma", bounds=_within_the_window
        ),
    )
    reach: float
    """How many widths from its arrival, and radians per width, beyond which it is negligible."""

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
