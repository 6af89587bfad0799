"""A bounded trust-region minimiser for χ², written to take as few passes as it can.

General least-squares routines stop on relative changes and scale their steps by the Jacobian.
This one stops when the predicted fall in χ² is small, which is a statement about errors. It also
measures steps with a metric of how much the *pulse* changes, so its path does not depend on the
reference frequency, however strongly that correlates the parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

_PATIENCE = 5
_STALL = 15
_LARGEST_RADIUS = 8.0
# Over such a step χ² is a parabola to about a thousandth of an error.
_SHORT_FALL, _SHORT_STEP = 0.25, 0.01


@dataclass(frozen=True, eq=False)
class Point:
    """χ² near x is χ² − 2 score·s + s·matrix·s, for either matrix."""

    x: np.ndarray
    chi2: float
    score: np.ndarray
    gauss_newton: np.ndarray
    newton: np.ndarray
    exact: bool  # whether `newton` includes the model's second derivatives
    extra: Any = None


@dataclass(frozen=True)
class Goal:
    tolerance: float  # on the predicted fall in χ²
    passes: int
    exact: bool = False  # whether the last point must carry the exact Hessian
    warm: bool = False  # whether the start is probably the answer
    trusts_last_step: bool = False  # whether a very short step may end it, without another pass


def minimise(
    evaluate: Callable[[np.ndarray, bool], Point],
    metric: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray | Point,
    lower: np.ndarray,
    upper: np.ndarray,
    goal: Goal,
) -> tuple[Point, bool, int]:
    """Return the best point, whether it converged, and the number of passes."""
    if not isinstance(start, Point):
        start = evaluate(start.clip(lower, upper), goal.exact and (goal.warm or not len(start)))
    point = start
    if not len(point.x):
        return point, True, 1
    passes, radius, moved, trust_newton, converged = 1, 1.0, np.inf, True, False
    history: list[float] = []
    while passes < goal.passes and radius > 1e-9 and _finite(point):
        if moved > 0.5:
            moved, ruler = 0.0, metric(point.x)
        matrix = point.newton if trust_newton and _usable(point, passes) else point.gauss_newton
        room = lower - point.x, upper - point.x
        step = _bounded_step(point.score, matrix, ruler, radius, *room)
        fall = _predicted_fall(point, matrix, step)
        if np.isnan(fall):
            break
        if fall < goal.tolerance:
            # A small radius promises little by itself, so look further once before believing it.
            far = _bounded_step(point.score, point.gauss_newton, ruler, max(radius, 0.1), *room)
            converged = _predicted_fall(point, point.gauss_newton, far) < 100 * goal.tolerance
            if converged or fall < 1e-3 * goal.tolerance:
                break
        if goal.trusts_last_step and point.exact and matrix is point.newton:
            inside = np.all((step > room[0]) & (step < room[1]))
            if inside and fall < _SHORT_FALL and step @ ruler @ step < _SHORT_STEP**2:
                stepped = replace(point, x=point.x + step, chi2=point.chi2 - fall, score=0 * step)
                return stepped, True, passes
        exact = passes >= _PATIENCE or (goal.exact and fall < 1e4 * goal.tolerance)
        next_point = evaluate(_snap(point.x + step, lower, upper), exact)
        passes += 1
        actual = point.chi2 - next_point.chi2 if _finite(next_point) else -np.inf
        length = float(np.sqrt(step @ ruler @ step))
        if actual < 0.25 * fall:
            radius = length / (4 if actual < 0 else 2)
        elif actual > 0.6 * fall:
            radius = min(max(radius, 2.5 * length), _LARGEST_RADIUS)
        if np.isfinite(actual):
            misses = [
                abs(_predicted_fall(point, m, step) - actual)
                for m in (point.newton, point.gauss_newton)
            ]
            trust_newton = misses[0] <= misses[1]
        if actual > 0:
            point, moved = next_point, moved + length
        history.append(point.chi2)
        # Crawling along a flat valley changes nothing that the errors do not already cover.
        if len(history) > _STALL and history[-_STALL] - point.chi2 < 50 * goal.tolerance:
            converged = True
            break
    if goal.exact and not point.exact:
        point, passes = evaluate(point.x, True), passes + 1
    return point, converged, passes


def _finite(point: Point) -> bool:
    return bool(np.isfinite(point.chi2 + point.score.sum() + point.newton.sum()))


def _usable(point: Point, passes: int) -> bool:
    """Negative curvature is worth following only once Gauss–Newton has had its turn."""
    return passes > 2 * _PATIENCE or is_positive(point.newton)


def is_positive(matrix: np.ndarray) -> bool:
    return bool(lapack.dpotrf(matrix, lower=True)[1] == 0)


def _predicted_fall(point: Point, matrix: np.ndarray, step: np.ndarray) -> float:
    return float(step @ (2 * point.score - matrix @ step))


def _snap(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Put on its bound whatever rounding alone keeps off it."""
    for bound in lower, upper:
        x = np.where(np.abs(x - bound) < 1e-12 * np.abs(x), bound, x)
    return x.clip(lower, upper)


def _bounded_step(
    score: np.ndarray,
    matrix: np.ndarray,
    ruler: np.ndarray,
    radius: float,
    below: np.ndarray,
    above: np.ndarray,
) -> np.ndarray:
    """Walk towards the trust-region step; pin each bound that is met, and go on without it."""
    moving = ~(((below >= 0) & (score <= 0)) | ((above <= 0) & (score >= 0)))
    step = np.zeros(len(score))
    while moving.any():
        if moving.all():
            target = _step(score, matrix, ruler, radius)
        else:
            target, inner = np.where(moving, 0, step), np.ix_(moving, moving)
            pull = (score - matrix @ target)[moving]
            target[moving] = _step(pull, matrix[inner], ruler[inner], radius)
        limit = target.clip(below, above)
        (crossing,) = (limit != target).nonzero()
        if not len(crossing) or np.isnan(target).any():
            return target
        shares = (limit - step)[crossing] / (target - step)[crossing]
        first = crossing[np.argmin(shares)]
        step = np.clip(step + shares.min() * (target - step), below, above)
        step[first], moving[first] = limit[first], False
    return step


def _step(score: np.ndarray, matrix: np.ndarray, ruler: np.ndarray, radius: float) -> np.ndarray:
    """Solve (matrix + λ ruler) s = score, with the least λ that keeps s within the radius."""
    scale = ruler.diagonal() ** -0.5
    both = scale * scale[:, None]
    # LAPACK is called directly because on so few parameters a wrapper takes longer than the work.
    curvature, axes, failed = lapack.dsygvd(
        matrix * both, ruler * both + 1e-12 * np.eye(len(scale))
    )
    if failed:
        raise np.linalg.LinAlgError("The length of a step cannot be measured.")
    pull = (scale * score) @ axes
    curvature = curvature - min(curvature[0], 0) + 1e-14 * abs(curvature[-1]) + 1e-12
    for _ in range(30):
        step = pull / curvature
        length = np.sqrt(step @ step)
        if length <= 1.05 * radius:
            break
        curvature = curvature + (length / radius - 1) * length**2 / (step @ (step / curvature))
    return scale * (axes @ step)
