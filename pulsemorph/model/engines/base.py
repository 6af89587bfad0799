"""What an engine is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pulsemorph.model.engines.analytic import packing
from pulsemorph.model.engines.analytic.packing import (
    CURVATURE,
    LANES,
    SLOPES,
    VALUE,
    from_lanes,
    to_lanes,
    writable,
)
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.pulse import PulseModel

__all__ = ["CURVATURE", "SLOPES", "VALUE", "Block", "Engine", "Request", "Sums", "whitened"]


@dataclass(frozen=True, eq=False)
class Block:
    """Adjacent channels, divided by their noise and laid out for the kernel."""

    grid: Grid
    data: np.ndarray
    channels: np.ndarray
    ragged: np.ndarray
    statistics: np.ndarray  # each channel's noise, level, samples, and χ² without a pulse

    @classmethod
    def pack(cls, grid: Grid, values: np.ndarray, noise: np.ndarray, centre: bool = False) -> Self:
        """`values` is (channel, sample). A channel without a positive `noise` is masked."""
        weight = np.divide(1, noise, out=np.zeros(len(noise)), where=noise > 0)
        data, (level, counts, null, _) = whitened(values, weight, centre, grid.samples)
        # One sample says nothing beyond its own level.
        live = counts > centre
        weight, counts = weight * live, counts * live
        channels = to_lanes(
            np.stack([grid.freq, grid.width, grid.start, grid.blur, weight], axis=1)
        )
        channels[-1, packing.WEIGHT, (len(weight) - 1) % LANES + 1 :] = 0
        ragged = np.logical_or.reduceat(
            live & (counts < grid.samples), np.arange(0, len(live), LANES)
        )
        statistics = np.stack([np.where(live, noise, np.nan), level, counts, null])
        return cls(grid, data, channels, ragged, statistics)


@dataclass(frozen=True, eq=False)
class Request:
    model: PulseModel
    free: np.ndarray  # the entries of θ to differentiate by
    order: int  # VALUE, SLOPES or CURVATURE
    sampling: Sampling
    baseline: bool = False
    with_residual: bool = False


@dataclass(frozen=True, eq=False)
class Sums:
    """What `analytic.kernel.sweep` defines, over the free entries of θ."""

    chi2: float
    score: np.ndarray
    gauss_newton: np.ndarray
    newton: np.ndarray
    solution: np.ndarray  # (channel, χ² | linear coefficients | their variances)
    residual: np.ndarray | None = None  # laid out like `Block.data`

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            sum(part.chi2 for part in parts),
            np.sum([part.score for part in parts], axis=0),
            np.sum([part.gauss_newton for part in parts], axis=0),
            np.sum([part.newton for part in parts], axis=0),
            np.concatenate([part.solution for part in parts]),
        )


class Engine(Protocol):
    least_width: float
    """In samples. A fit of several components goes no narrower, since that would be too slow."""

    def supports(self, model: PulseModel) -> bool: ...

    def evaluate(self, block: Block, request: Request, rules: np.ndarray) -> Sums:
        """One pass over the block. `rules` are the quadrature rules that `frequency_plan` chose."""


def whitened(
    values: np.ndarray, weight: np.ndarray | None, centre: bool, samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """What the kernel `whiten` makes, with masked samples added to make up `samples`.

    Without a `weight`, each channel is divided by its range.
    """
    from pulsemorph.model.engines.analytic.kernel.whitening import whiten

    packed = np.empty((-(-len(values) // LANES), samples, LANES), np.float32)
    statistics = np.empty((len(packed), 4, LANES))
    column = np.empty((0, 1)) if weight is None else np.asarray(weight, float)[:, None]
    whiten(*writable(np.asarray(values, float), column), bool(centre), packed, statistics)
    return packed, from_lanes(statistics, len(values)).T
