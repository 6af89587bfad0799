"""What a part of the model says about each of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.spectra.fields import Field


def _unbounded(grid: Grid, ref_freq: float) -> tuple[float, float]:
    return -np.inf, np.inf


@dataclass(frozen=True)
class Parameter:
    name: str
    unit: str
    meaning: str
    default: float | None = None  # None if a model cannot do without a value
    shared: bool = False  # whether all components have one value
    on_request: bool = False  # whether it is held unless `free=` names it
    least_channels: int = 1  # with fewer, it is held
    bounds: Callable[[Grid, float], tuple[float, float]] = _unbounded
    """Wide limits, past which data on this grid, at this reference frequency, can say no more."""
    stiffness: float = 0.0
    """One over the square of the longest step that the solver should take, whatever the data."""
    offset_from: str | None = None
    """The shared parameter that this one adds to. While that is free, one component has 0."""

    @property
    def field(self) -> Field:
        return Field(self.name, self.unit, self.meaning, () if self.shared else ("component",))
