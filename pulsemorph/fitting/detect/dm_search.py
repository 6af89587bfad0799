"""Planning the search over DM, and repeating it around the best peak."""

from dataclasses import dataclass, replace

import numpy as np

from pulsemorph.fitting.detect.search import TRIALS_EACH_SIDE, Peak, count_trials, find_peaks
from pulsemorph.fitting.detect.starting import starting_dm
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.solve.subbands import Subbands

_STALE_DM = 10.0
_MOST_TURNS = 4
_MOST_CENTRES = 256


@dataclass(frozen=True, eq=False)
class SearchResult:
    peaks: list[Peak]
    trials: float
    coarse: Problem  # aligned for the first peak
    dm_range: tuple[float, float]


def search(problem: Problem) -> SearchResult:
    """Search the range of DM, then look again around the best peak at full resolution."""
    centres, dm_range = _dm_plan(problem)
    peaks: list[Peak] = []
    for centre in centres:
        coarse, data = problem.coarsened(centre)
        found = find_peaks(_allowed_times(problem, data, centre), centre, dm_range)
        if not peaks or (found and found[0].snr > peaks[0].snr):
            peaks, best = found, (centre, coarse)
    centre, coarse = best
    grid = problem.full_grid
    for _ in range(4):
        if not peaks or abs(peaks[0].dm - centre) * grid.sweep_per_dm < 24 * grid.step:
            break
        centre = peaks[0].dm
        coarse, data = problem.coarsened(centre)
        again = find_peaks(_allowed_times(problem, data, centre), centre, dm_range)
        peaks = sorted([*again, *peaks], key=lambda peak: -peak.snr)
    return SearchResult(peaks, len(centres) * count_trials(grid, dm_range), coarse, dm_range)


def _dm_plan(problem: Problem) -> tuple[list[float], tuple[float, float]]:
    """Where to centre searches, and the range that they cover."""
    grid, dm = problem.full_grid, starting_dm(problem)
    sweep = grid.sweep_per_dm
    if "dm" in problem.options.fix or not sweep:
        return [dm], (dm, dm)
    reach = grid.span / sweep
    if grid.folded:
        reach = min(max(reach, _STALE_DM), _MOST_TURNS * reach)
    if "dm" not in problem.options.bounds:
        return [dm], (dm - reach, dm + reach)
    low, high = problem.options.bounds["dm"][0]
    low, high = (dm - reach if np.isinf(low) else low), (dm + reach if np.isinf(high) else high)
    count = int((high - low) * sweep / (4 * TRIALS_EACH_SIDE * grid.step))
    others = np.linspace(low, high, 2 * min(count, _MOST_CENTRES) + 1)[1::2]
    return [dm, *others.tolist()], (float(low), float(high))


def _allowed_times(problem: Problem, data: Subbands, dm: float) -> Subbands:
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
