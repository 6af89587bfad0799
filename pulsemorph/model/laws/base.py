"""A law says how one property of each component depends on frequency."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.parameter import Parameter

Values = Mapping[str, Any]
"""Parameters by name: a number if it is shared, and else a column over the components."""

_STEP = 1e-6


class Quantity(Enum):
    LOG_FLUENCE = "the natural logarithm of the area under the pulse"
    ARRIVAL = "the time of the unscattered pulse, in seconds"
    WIDTH = "the intrinsic width, in seconds"
    TAIL = "the scattering time, in seconds"

    # Members are singletons, and the hash that Enum gives them is computed in Python.
    __hash__ = object.__hash__


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Where a law is evaluated: at `freq`, inside channels centred on `centre`."""

    freq: np.ndarray
    centre: np.ndarray
    ref_freq: float
    constant: float = 0.0  # K
    dm_incoherent: float = 0.0
    dm_coherent: float = 0.0

    @classmethod
    def of(cls, grid: Grid, ref_freq: float, offset: float = 0.0) -> Self:
        """`offset` is from each channel's centre, as a fraction of its width."""
        dispersion = grid.constant, grid.dm_incoherent, grid.dm_coherent
        freq = grid.freq + offset * grid.width if offset else grid.freq
        return cls(freq, grid.freq, ref_freq, *dispersion)

    @cached_property
    def log_ratio(self) -> np.ndarray:
        """ln(ν / ν_r)."""
        return np.asarray(np.log(self.freq / self.ref_freq))


class Law:
    """The laws of one quantity add up. Arrays broadcast to (component, frequency)."""

    name: str
    quantity: ClassVar[Quantity]
    parameters: ClassVar[tuple[Parameter, ...]]

    def evaluate(self, values: Values, where: Frequencies) -> Any:
        raise NotImplementedError

    def slopes(self, values: Values, where: Frequencies) -> dict[str, Any]:
        """The derivative by each parameter. These differences will do for a smooth law."""
        slopes = {}
        for name in (parameter.name for parameter in self.parameters):
            step = _STEP * (np.abs(values[name]) + 1)
            above, below = (
                self.evaluate({**values, name: values[name] + sign * step}, where)
                for sign in (1, -1)
            )
            slopes[name] = (above - below) / (2 * step)
        return slopes

    def rereferenced(self, values: Values, new: Frequencies) -> dict[str, Any]:
        """The values that change when the one frequency in `new` becomes the reference."""
        return {}

    def __eq__(self, other: object) -> bool:
        """A law has no state, so a copy that came from another process is the same law."""
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))
