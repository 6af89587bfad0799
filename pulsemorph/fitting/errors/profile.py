"""Following χ² away from its minimum along DM or τ, with the other parameters refitted."""

import numpy as np
from scipy.linalg import lapack

from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.problem import CLOSE, FittedModel, minimum
from pulsemorph.fitting.solve.trust_region import Goal, Point
from pulsemorph.model.pulse import PulseModel

_MOST_STEPS = 16
_OF_A_RIGID_PULSE = Goal(tolerance=0.5, passes=12)
_PREDICTABLE = 6.0  # tolerances. A fall in χ² that is this small is predicted, and not taken.


class Profile:
    """One side of the minimum. A rise is √Δχ², and each step aims to add `stride` to it."""

    def __init__(
        self, fitted: FittedModel, name: str, sign: int, stride: float, held: tuple[str, ...] = ()
    ) -> None:
        parameters, best = fitted.parameters, fitted.point.x
        self._fitted, self._sign, self._stride = fitted, sign, stride
        self._goal = _OF_A_RIGID_PULSE if fitted.model.rigid else CLOSE
        self._along = parameters.index(int(fitted.model.entries(name)[0]))
        self._pinned = parameters.are(name, *held)
        self._bound = parameters.limits[sign > 0][self._along]
        self._step = self._first_step = stride * rough_error(fitted, name)
        self._places, self._rises = [best], [0.0]
        self.lower: PulseModel | None = None  # a model that is better than the supposed best
        self._least = -POLICY.wrong_hollow

    def at(self, rise: float, within: float = np.inf) -> PulseModel:
        """Where the profile last crosses `rise`, or its end if it never does."""
        self.follow(rise - min(within, 0.1))
        place = self._interpolated(rise)
        for _ in range(_MOST_STEPS * bool(within < np.inf and self.reaches(rise))):
            if np.abs(np.array(self._rises) - rise).min() < within:
                break
            place, reached = self._refitted(place)
            position = sum(self._sign * (place - each)[self._along] > 0 for each in self._places)
            self._places.insert(position, place)
            self._rises.insert(position, reached)
            place = self._interpolated(rise)
        return self._fitted.parameters.model(place)

    def reaches(self, rise: float) -> bool:
        return max(self._rises) >= rise

    @property
    def is_at_bound(self) -> bool:
        return bool(self._places[-1][self._along] == self._bound)

    def follow(self, rise: float) -> None:
        places, rises, stride = self._places, self._rises, self._stride
        for _ in range(2 * _MOST_STEPS):
            if rises[-1] >= rise or self.is_at_bound or len(rises) == _MOST_STEPS:
                return
            value = places[-1][self._along] + self._sign * self._step
            value = min(value, self._bound) if self._sign > 0 else max(value, self._bound)
            place, reached = self._refitted(self._extrapolated(value))
            if reached > rises[-1] + 3 * stride and self._step > 1e-3 * self._first_step:
                self._step /= 3
                continue
            self._step *= min(max(stride / max(reached - rises[-1], 1e-9), 0.5), 2.5)
            places.append(place)
            rises.append(reached)

    def _interpolated(self, rise: float) -> np.ndarray:
        places, rises = self._places, self._rises
        last = max(index for index, each in enumerate(rises) if each <= rise)
        if last == len(rises) - 1:
            return places[last]
        share = (rise - rises[last]) / (rises[last + 1] - rises[last])
        return (1 - share) * places[last] + share * places[last + 1]

    def _extrapolated(self, value: float) -> np.ndarray:
        last, along = self._places[-1], self._along
        if len(self._places) > 1:
            slope = last - self._places[-2]
        else:
            point = self._fitted.point
            slope = self._free_step(point, -point.gauss_newton[along])
            slope[along] = 1
        start = last + slope * (value - last[along]) / slope[along]
        start[along] = value
        return np.asarray(start.clip(*self._fitted.parameters.limits))

    def _free_step(self, point: Point, pull: np.ndarray) -> np.ndarray:
        """The Gauss–Newton step of the parameters that are neither pinned nor on a bound."""
        lower, upper = self._fitted.parameters.limits
        free = ~self._pinned & (point.x > lower) & (point.x < upper)
        step, matrix = np.zeros(len(free)), point.gauss_newton[free][:, free]
        if len(matrix):
            _, solved, failed = lapack.dposv(matrix * (1 + 1e-9 * np.eye(len(matrix))), pull[free])
            step[free] = 0 if failed else solved
        return step

    def _refitted(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        fitted, (lower, upper) = self._fitted, self._fitted.parameters.limits
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            point = fitted.term.point(start, False)
        step = self._free_step(point, point.score)
        fall = step @ point.score
        if not 0 < fall < _PREDICTABLE * self._goal.tolerance:
            limits = np.where(self._pinned, start, lower), np.where(self._pinned, start, upper)
            point = minimum(fitted.term, point, limits, self._goal).point
            step = self._free_step(point, point.score)
            fall = step @ point.score
            if not 0 < fall < _PREDICTABLE * self._goal.tolerance:
                step, fall = 0 * step, 0.0
        place = (point.x + step).clip(lower, upper)
        change = (point.chi2 - fall - fitted.chi2) / fitted.chi2_inflation
        if change < self._least:
            self.lower, self._least = fitted.parameters.model(place), change
        return place, max(change, 0.0) ** 0.5 if np.isfinite(change) else np.inf


def rough_error(fitted: FittedModel, name: str) -> float:
    """Of DM or τ. Near τ = 0 the curvature says little, and the pulse's width and S/N say more."""
    model, grid, snr = fitted.model, fitted.term.outline, max(fitted.snr, 1.0)
    shift = fitted.parameters.are("arrival_time")
    curvature = fitted.point.gauss_newton[shift][:, shift].sum()
    width = (
        min(snr / np.sqrt(curvature), grid.span) if curvature > 0 else model["burst_width"].min()
    )
    formal = estimate_errors(fitted)[name]
    if name == "dm":
        rough = 3.5 * width / (snr * grid.sweep_per_dm)
        return float(formal if not model.rigid and 0 < formal < 10 * rough else rough)
    typical = np.mean((grid.freq / model.ref_freq) ** (2 * model["scattering_index"])) ** 0.5
    tau = model.tau * typical
    # The broadening goes as τ², and it shows when it is about 1 / (S/N) of the width squared.
    rough = (np.sqrt(tau**2 + 2 * (width + tau) ** 2 / snr) - tau) / typical
    return float(min(rough, formal) if formal > 0 else rough)
