"""Finding the best placement of a shape from a nearby one, within the user's constraints."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.solve.trust_region import Goal, Point, minimise
from pulsemorph.fitting.template.likelihood import Likelihood, PlacedPulse
from pulsemorph.model import parameters as par
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.fourier import DM, DM_INDEX, EPOCH, TAU, TAU_INDEX
from pulsemorph.model.grid import Grid

CLOSE = Goal(tolerance=2e-3, passes=60)
ROUGH = Goal(tolerance=0.2, passes=25)
# The squared length of a unit step in an index, even where it would hardly change the pulse.
_LEAST_LENGTH = np.zeros(EPOCH + 1)
_LEAST_LENGTH[[DM_INDEX, TAU_INDEX]] = 4.0, 0.1


@dataclass(frozen=True, eq=False)
class Constraints:
    """Each array is over the parameters of a placement."""

    start: np.ndarray
    free: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, options: Options, grid: Grid, ref_freq: float, tau: float = 0.0) -> Self:
        """`scattering=False` holds τ at `tau`, the shape's own at the centre of the band."""
        parameters = [par.every_parameter()[name] for name in fourier.SHARED]
        start = np.array([each.default or 0.0 for each in parameters] + [0.0])
        start[DM] = grid.dm_incoherent or grid.dm_coherent
        limits = [each.bounds(grid, ref_freq) for each in parameters] + [(-np.inf, np.inf)]
        lower, upper = np.array(limits).T
        wanted = [not each.on_request or each.name in options.free for each in parameters]
        possible = [len(grid.freq) >= each.least_channels for each in parameters]
        free = np.append(np.logical_and(wanted, possible), True)
        free[TAU] = options.scattering is not False
        given = options.guess.at(ref_freq, grid)
        for index, name in enumerate(fourier.SHARED):
            if name in given and index != TAU:
                start[index] = given[name][0]
            if name in options.bounds:
                low, high = options.bounds[name][0]
                lower[index] = low if np.isfinite(low) else min(lower[index], high)
                upper[index] = high if np.isfinite(high) else max(upper[index], low)
            if name in options.fix:
                start[index], free[index] = options.fix[name][0], False
        if "scattering_timescale" not in options.fix:
            start[TAU] = tau * (ref_freq / grid.centre) ** start[TAU_INDEX]
        lower[TAU] = max(lower[TAU], 0)
        return cls(np.where(free, np.clip(start, lower, upper), start), free, lower, upper)

    def holding(self, *parameters: int) -> Self:
        free = self.free.copy()
        free[list(parameters)] = False
        return replace(self, free=free)


@dataclass(frozen=True, eq=False)
class Solution:
    pulse: PlacedPulse
    point: Point
    fitted: np.ndarray  # the parameters that `point` is over
    constraints: Constraints
    converged: bool
    passes: int

    @property
    def placement(self) -> np.ndarray:
        return self.pulse.placement

    @property
    def likelihood(self) -> Likelihood:
        return self.pulse.likelihood

    @property
    def snr(self) -> float:
        return float(np.sqrt(max(self.pulse.explained, 0)))


def descend(
    likelihood: Likelihood, start: np.ndarray, constraints: Constraints, goal: Goal = CLOSE
) -> Solution:
    """Parameters that are not free stay as they are in `start`."""
    free, grid = constraints.free, likelihood.spectrum.grid
    widths: list[float] = []

    def placed(x: np.ndarray) -> np.ndarray:
        placement = start.copy()
        placement[free] = x
        return placement

    def evaluate(x: np.ndarray, exact: bool) -> Point:
        pulse = likelihood.at(placed(x))
        chi2, score, matrix = pulse.equations(free)
        if (tie := likelihood.tie) is not None:
            pull, lever = tie.pull(pulse.placement), tie.lever[free] / tie.error
            chi2, score = chi2 + pull**2, score + pull * lever
            matrix = matrix + np.outer(lever, lever)
        if not widths:
            widths.append(pulse.width)
        return Point(x, chi2, score, matrix, matrix, True, pulse)

    def metric(x: np.ndarray) -> np.ndarray:
        """A step of length 1 moves the pulse by its width, or lengthens it as much."""
        by_arrival, by_tail = fourier.levers(grid, placed(x), likelihood.ref_freq)
        reach = widths[0] + fourier.tails(grid, placed(x), likelihood.ref_freq) / 2
        stretch = by_tail[free] / reach
        shift = by_arrival[free] / reach + stretch / 2
        return (shift @ shift.T + stretch @ stretch.T) / len(reach) + np.diag(_LEAST_LENGTH[free])

    limits = constraints.lower[free], constraints.upper[free]
    point, converged, passes = minimise(evaluate, metric, start[free], *limits, goal)
    return Solution(point.extra, point, np.flatnonzero(free), constraints, converged, passes)


def with_tail(pulse: PlacedPulse, tau: float, move_dm: bool) -> np.ndarray:
    """A start with another τ, whose arrival and DM keep the pulse where it is in the data."""
    likelihood, moved = pulse.likelihood, pulse.placement.copy()
    moved[TAU] = tau
    grid, ref_freq = likelihood.spectrum.grid, likelihood.ref_freq
    before, after = (
        lag(fourier.tails(grid, each, ref_freq), pulse.width) for each in (pulse.placement, moved)
    )
    moving, weight = [EPOCH, DM][: 1 + int(move_dm)], np.abs(pulse.amplitudes) + 1e-6
    design = fourier.levers(grid, moved, ref_freq)[0][moving] * weight
    moved[moving] += np.linalg.lstsq(design.T, (before - after) * weight)[0]
    return moved


def lag(tau: np.ndarray, width: float) -> np.ndarray:
    """By about how much a tail delays the peak of a pulse."""
    return np.asarray(width * np.arctan(tau / width))
