"""A DM that changes while a spectrum is being summed, as it does at the edges of an eclipse."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

_POINTS_PER_TURN = 32
_MOST_TURNS = 64  # a harmonic that is smeared over more is gone


@dataclass(frozen=True)
class DMChange:
    """At the moment u, from −½ to ½, DM is its mean plus `rise` u + `bend` (u² − 1/12).

    The two are not among a model's parameters. A fit takes them for uncertain by `error` each,
    about expected values from which they have `strayed` by so many errors.
    """

    rise: float
    bend: float
    error: float
    strayed: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of_row(cls, row: Mapping[Any, Any]) -> Self | None:
        """That which the fit in a track's row has found, if any."""
        rate, acceleration, seconds = (
            float(row.get(name, 0)) for name in ("dm_rate", "dm_acceleration", "duration")
        )
        rise, bend = rate * seconds, acceleration * seconds**2 / 2
        size = max(abs(rise), abs(bend))
        return cls(rise, bend, size / 2) if size > 0 else None

    def scaled(self, factor: float) -> Self:
        return type(self)(factor * self.rise, factor * self.bend, factor * self.error)

    def moved(self, errors: np.ndarray) -> Self:
        rise, bend = (self.error * errors + (self.rise, self.bend)).tolist()
        return replace(self, rise=rise, bend=bend, strayed=tuple((errors + self.strayed).tolist()))

    def response(self, angles: np.ndarray) -> np.ndarray:
        """The factor on harmonics that a unit of DM turns by these `angles`."""
        return self._interpolated(angles, 0)

    def fractions(self, angles: np.ndarray) -> np.ndarray:
        """The fractions by which that changes for one error of `rise`, and for one of `bend`."""
        slopes = np.array([self._interpolated(angles, row) for row in (1, 2)])
        return np.asarray(-1j * angles * self.error * slopes / (self.response(angles) + 1e-100))

    def _interpolated(self, angles: np.ndarray, row: int) -> np.ndarray:
        nodes, table = _table(self.rise, self.bend, float(angles.max()))
        return np.asarray(np.interp(angles, nodes, table[row], right=0))


@lru_cache(maxsize=8)
def _table(rise: float, bend: float, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """Angles, and the means over time of the turned harmonic times 1, u and u² − 1/12."""
    per_angle = (abs(rise) + abs(bend)) / (2 * np.pi) + 1e-300
    turns = min(largest * per_angle, _MOST_TURNS)
    angles = np.linspace(0, turns / per_angle, int(_POINTS_PER_TURN * (turns + 1)))
    u, weights = _moments(8 + 2 * int(turns))
    terms = np.array([u**0, u, u**2 - 1 / 12])
    turned = np.exp(-1j * np.outer(rise * terms[1] + bend * terms[2], angles))
    return angles, (terms * weights) @ turned


@lru_cache
def _moments(count: int) -> np.ndarray:
    return np.array(np.polynomial.legendre.leggauss(count)) / 2
