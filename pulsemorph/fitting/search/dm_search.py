"""Planning the search over DM, and repeating it around the best peak."""

from dataclasses import dataclass, replace

import numpy as np

from pulsemorph.fitting.likelihood.subbands import Subbands
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search.boxcars import TRIALS_EACH_SIDE, Peak, count_trials, find_peaks
from pulsemorph.fitting.search.starting import starting_dm
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import Problem

_MOST_CENTRES = 256


@dataclass(frozen=True, eq=False)
class SearchResult:
    peaks: list[Peak]
    trials: float
    coarse: SampleProblem  # aligned for the first peak
    dm_range: tuple[float, float]


def search(problem: SampleProblem) -> SearchResult:
    """Search the range of DM, then look again around the best peak at full resolution."""
    centres, limits = _dm_plan(problem)
    peaks: list[Peak] = []
    for centre in centres:
        coarse, data = problem.coarsened(centre)
        found = find_peaks(_allowed_times(problem, data, centre), centre, limits)
        if not peaks or (found and found[0].snr > peaks[0].snr):
            peaks, best = found, (centre, coarse)
    centre, coarse = best
    grid = problem.full_grid
    for _ in range(4):
        if not peaks or abs(peaks[0].dm - centre) * grid.sweep_per_dm < 24 * grid.step:
            break
        centre = peaks[0].dm
        coarse, data = problem.coarsened(centre)
        again = find_peaks(_allowed_times(problem, data, centre), centre, limits)
        peaks = sorted([*again, *peaks], key=lambda peak: -peak.snr)
    return SearchResult(peaks, len(centres) * count_trials(grid, limits), coarse, limits)


def dm_range(problem: Problem, aliases: bool = True) -> tuple[float, float]:
    """A sweep of one window each way, or more for folded data, unless bounds say otherwise.

    Without `aliases`, it stops short of a turn between neighbouring channels, which is like none.
    """
    grid, dm = problem.full_grid, starting_dm(problem)
    if "dm" in problem.options.fix or not grid.sweep_per_dm:
        return dm, dm
    reach = grid.span / grid.sweep_per_dm
    if grid.folded or not aliases:
        turns = min(POLICY.most_turns, np.inf if aliases else (len(problem.grid.freq) - 1) / 2)
        reach = min(max(reach, POLICY.stale_dm), turns * reach)
    low, high = problem.options.bounds.get("dm", np.array([[-np.inf, np.inf]]))[0].tolist()
    return (dm - reach if np.isinf(low) else low), (dm + reach if np.isinf(high) else high)


def _dm_plan(problem: Problem) -> tuple[list[float], tuple[float, float]]:
    """Where to centre searches, and the range that they cover."""
    grid, (low, high) = problem.full_grid, dm_range(problem)
    count = int((high - low) * grid.sweep_per_dm / (4 * TRIALS_EACH_SIDE * grid.step))
    count = min(count, _MOST_CENTRES) * ("dm" in problem.options.bounds)
    others = np.linspace(low, high, 2 * count + 1)[1::2]
    return [starting_dm(problem), *others.tolist()], (low, high)


def _allowed_times(problem: SampleProblem, data: Subbands, dm: float) -> Subbands:
    """Hide from the search whatever lies well outside the bounds on the arrival."""
    if "arrival_time" not in problem.options.bounds:
        return data
    grid, limits = data.grid, problem.options.bounds["arrival_time"]
    low, high = limits[:, 0].min() - 0.05 * grid.span, limits[:, 1].max() + 0.05 * grid.span
    lag = grid.start - grid.delay(dm, problem.ref_freq)
    time = lag[:, None] + grid.step * np.arange(grid.samples)
    if grid.folded and np.isfinite(low):
        time = low + (time - low) % grid.span
    return replace(data, values=np.where((time >= low) & (time <= high), data.values, np.nan))
