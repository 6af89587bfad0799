"""The errors of a placement, from χ² itself wherever that is no parabola.

Near τ = 0 a tail is first of all a delay, and only its square broadens the pulse. An error is
then the least that makes the intervals of one, two and three errors each hold all values whose χ²
is within 1, 4 and 9 of the best.
"""

from dataclasses import dataclass, replace

import numpy as np

from pulsemorph.fitting.errors.covariance import invert
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.trust_region import Goal
from pulsemorph.fitting.template.descent import Solution, descend, with_tail
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.fourier import DM, TAU, TAU_INDEX

_LEVELS = np.array([1.0, 2.0, 3.0])
_PARABOLIC = 12.0  # beyond this many errors, or this S/N, the curvature is enough
_STEP = 1.1  # in √Δχ²
_MOST_STEPS = 14
_REFIT = Goal(tolerance=0.5, passes=12)
_BETTER = 0.3  # a fall in χ² that shows the descent to have stopped in the wrong hollow


@dataclass(frozen=True, eq=False)
class Measurement:
    solution: Solution
    covariance: np.ndarray  # of the placement; zero for what was not fitted
    unconstrained: np.ndarray
    at_limit: np.ndarray | None  # the placement at τ's upper limit, where τ is not detected


@dataclass(frozen=True, eq=False)
class _Side:
    """Placements along one side of a profile, starting at the best, and √Δχ² at each."""

    placements: np.ndarray
    rises: np.ndarray
    lowest: np.ndarray | None  # a placement that is better than the supposed best

    def at(self, rise: float) -> np.ndarray:
        """Where the profile last crosses `rise`, or its end if it never does."""
        last = int(np.flatnonzero(self.rises <= rise)[-1])
        if last == len(self.rises) - 1:
            return self.placements[last]
        share = (rise - self.rises[last]) / (self.rises[last + 1] - self.rises[last])
        return (1 - share) * self.placements[last] + share * self.placements[last + 1]


def measure(solution: Solution, restarts: int = 2) -> Measurement:
    constraints = solution.constraints
    covariance, unconstrained = curvature_covariance(solution)
    tau, at_limit = solution.placement[TAU], None
    if constraints.free[TAU] and (
        unconstrained[TAU] or tau**2 < _PARABOLIC**2 * covariance[TAU, TAU]
    ):
        held = replace(solution, constraints=constraints.holding(TAU_INDEX))
        below, above = (_profile(held, TAU, sign) for sign in (-1, 1))
        for side in below, above:
            if side.lowest is not None and restarts:
                return measure(descend(solution.likelihood, side.lowest, constraints), restarts - 1)
        if below.placements[-1, TAU] == 0 and below.rises[-1] ** 2 < POLICY.scattering:
            at_limit = above.at(POLICY.upper_limit)
            at_limit[TAU] = at_limit[TAU] if above.rises.max() > POLICY.upper_limit else np.inf
        if not constraints.free[TAU_INDEX]:
            covariance, unconstrained = curvature_covariance(solution, TAU)
            covariance += _spread(solution, TAU, below, above)
    if constraints.free[DM] and solution.snr < _PARABOLIC:
        held = replace(solution, constraints=constraints.holding(TAU, TAU_INDEX))
        spread = _spread(held, DM, *(_profile(held, DM, sign) for sign in (-1, 1)))
        local = curvature_covariance(solution, TAU, TAU_INDEX)[0]
        if spread[DM, DM] > local[DM, DM] > 0:
            covariance += (
                np.outer(local[DM], local[DM])
                * (spread[DM, DM] - local[DM, DM])
                / local[DM, DM] ** 2
            )
    return Measurement(solution, covariance, unconstrained, at_limit)


def curvature_covariance(solution: Solution, *held: int) -> tuple[np.ndarray, np.ndarray]:
    """The covariance from the curvature of χ² with `held` held, and what is unconstrained."""
    size = len(solution.placement)
    fitted = solution.fitted
    kept = np.array([each not in held for each in fitted], bool)
    matrix, fitted = solution.point.gauss_newton[kept][:, kept], fitted[kept]
    inverse, unknown, _ = invert(
        replace(solution.point, gauss_newton=matrix, newton=matrix), None, 1
    )
    covariance, unconstrained = np.zeros((size, size)), np.zeros(size, bool)
    covariance[fitted[:, None], fitted], unconstrained[fitted] = inverse, unknown
    return covariance, unconstrained


def _spread(solution: Solution, parameter: int, *sides: _Side) -> np.ndarray:
    """The covariance along a profile."""
    steps = [(side.at(level) - solution.placement) / level for side in sides for level in _LEVELS]
    longest = max(steps, key=lambda step: abs(step[parameter]))
    return np.outer(longest, longest)


def _profile(solution: Solution, parameter: int, sign: int) -> _Side:
    """Step one parameter away from the best, refitting the rest, until √Δχ² passes 3."""
    likelihood, constraints = solution.likelihood, solution.constraints.holding(parameter)
    bound = (constraints.upper if sign > 0 else constraints.lower)[parameter]
    step = first = _STEP * rough_error(solution, parameter)
    placements, rises, lowest, least = [solution.placement], [0.0], None, -_BETTER
    while (
        rises[-1] < _LEVELS[-1] and placements[-1][parameter] != bound and len(rises) < _MOST_STEPS
    ):
        value = placements[-1][parameter] + sign * step
        value = min(value, bound) if sign > 0 else max(value, bound)
        start = _extrapolated(solution, placements, parameter, value)
        refit = descend(likelihood, start, constraints, _REFIT)
        # One more step is predicted rather than taken.
        point, placement = refit.point, refit.placement.copy()
        last = curvature_covariance(refit)[0][:, constraints.free] @ point.score
        fall = last[constraints.free] @ point.score
        if fall < 2 * _REFIT.tolerance:
            placement += last
        change = point.chi2 - min(fall, 2 * _REFIT.tolerance) - solution.point.chi2
        if change < least:
            lowest, least = placement, change
        rise = float(np.sqrt(max(change, 0)))
        if rise > rises[-1] + 3 * _STEP and step > 1e-3 * first:
            step /= 3
            continue
        step *= np.clip(_STEP / max(rise - rises[-1], 1e-9), 0.5, 2.5)
        placements.append(placement)
        rises.append(rise)
    return _Side(np.array(placements), np.array(rises), lowest)


def rough_error(solution: Solution, parameter: int) -> float:
    """Of DM or τ, from the pulse's width and S/N alone."""
    pulse, likelihood = solution.pulse, solution.likelihood
    grid, snr = likelihood.spectrum.grid, max(solution.snr, 1.0)
    if parameter == DM:
        return float(3.5 * pulse.width / (snr * grid.sweep_per_dm))
    lever = fourier.levers(grid, solution.placement, likelihood.ref_freq)[1][TAU]
    typical = np.average(lever**4, weights=pulse.amplitudes**2 + 1e-12) ** 0.25
    tau = solution.placement[TAU] * typical
    # The broadening goes as τ², and it shows when it is about 1 / (S/N) of the width squared.
    broadening = np.sqrt(tau**2 + 2 * (pulse.width + tau) ** 2 / snr) - tau
    return float(broadening / typical)


def _extrapolated(
    solution: Solution, placements: list[np.ndarray], parameter: int, value: float
) -> np.ndarray:
    if len(placements) > 1:
        slope = placements[-1] - placements[-2]
        start = placements[-1] + slope * (value - placements[-1][parameter]) / slope[parameter]
    elif parameter == TAU:
        start = with_tail(solution.pulse, value, solution.constraints.free[DM])
    else:
        start = solution.placement.copy()
    start[parameter] = value
    return start
