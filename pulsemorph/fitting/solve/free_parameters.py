"""Which parameters the solver moves, and in what variables.

The solver's x holds the free entries of θ, with two changes. A width enters as σ², in which χ²
stays linear when the pulse is unresolved. An amplitude that the user fixed or bounded enters as
the public amplitude, so that the constraint is a box.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pulsemorph.fitting.likelihood.base import Evaluation
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.solve.trust_region import Point
from pulsemorph.model.engines.dispatch import engine_for
from pulsemorph.model.grid import Grid
from pulsemorph.model.metric import pulse_metric
from pulsemorph.model.pulse import PulseModel


@dataclass(frozen=True, eq=False)
class FreeParameters:
    """`base`, `lower` and `upper` are vectors like θ, of public values if `public` is set."""

    kind: PulseModel  # says what the entries mean; its own values are not used
    base: np.ndarray
    free: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    public: bool = False

    @classmethod
    def of(cls, model: PulseModel, options: Options, grid: Grid) -> Self:
        """What the model's parts and the user allow, on a grid of live channels."""
        public = "amplitude" in options.fix or "amplitude" in options.bounds
        base = model.public() if public else model.theta.copy()
        free, lower, upper = ~model.mask(), np.empty(len(base)), np.empty(len(base))
        for name, parameter in model.parameters.items():
            at = model.place(name)
            lower[at], upper[at] = parameter.bounds(grid, model.ref_freq)
            if name in model.spectral_names:
                free[at] = model.spectrum.is_fitted(name, model.components, model.rigid)
            if parameter.on_request:
                free[at] &= model.loose and name in options.free
            if parameter.offset_from and parameter.offset_from not in options.fix:
                free[model.entries(name)[0]] = False
            free[at] &= len(grid.freq) >= parameter.least_channels
        width = model.place("burst_width")
        free[width] = not model.rigid
        if model.components > 1 and not model.rigid:
            lower[width] = np.maximum(lower[width], engine_for(model).least_width * grid.step)
        tau = model.place("scattering_timescale")
        if not model.scattered:
            free[model.mask("scattering_timescale", "scattering_index")] = False
            base[tau] = model.shape.tau_at(np.array(grid.centre)) / model.tau_factor(grid.centre)

        def applies(name: str, given: np.ndarray) -> bool:
            """A list with a value for each component applies once the model has that many."""
            return name in model.public_parameters and len(given) in (1, model.components)

        for name, limits in options.bounds.items():
            if applies(name, limits):
                at = model.entries(name)  # type: ignore[assignment]
                lower[at], upper[at] = _merge_bounds(name, limits, lower[at], upper[at])
        if public and model.scattered:
            # The public amplitude jumps at τ = 0.
            lower[tau] = np.maximum(lower[tau], 1e-6 * grid.step)
        for name, values in options.fix.items():
            if applies(name, values):
                base[model.entries(name)], free[model.entries(name)] = values, False
        return cls(
            model, np.where(free, np.clip(base, lower, upper), base), free, lower, upper, public
        )

    @cached_property
    def _leaders(self) -> np.ndarray:
        """The entry that each entry moves with. Rigid components all follow the first."""
        followed = np.arange(self.kind.components) * (not self.kind.rigid)
        return self.kind.entries_of(followed)

    @cached_property
    def variables(self) -> np.ndarray:
        """The entry of θ that each one stands for."""
        return np.flatnonzero(self.free & (self._leaders == np.arange(len(self.free))))

    @cached_property
    def _spread(self) -> np.ndarray:
        """Which entries of θ each variable moves."""
        return (self._leaders[:, None] == self.variables).astype(float)

    @cached_property
    def _squared(self) -> np.ndarray:
        return self.kind.mask("burst_width")[self.variables]

    @cached_property
    def differentiated(self) -> np.ndarray:
        """The entries of θ that depend on x."""
        return self.free | (self.public & self.kind.mask("log_fluence"))

    def index(self, entry: int) -> int:
        """The variable that moves a free entry of θ."""
        return int(np.searchsorted(self.variables, self._leaders[entry]))

    def are(self, *names: str) -> np.ndarray:
        """Which variables belong to these parameters."""
        return np.asarray(self.kind.mask(*names)[self.variables])

    def holding(self, *names: str) -> Self:
        return replace(self, free=self.free & ~self.kind.mask(*names)) if names else self

    @property
    def start(self) -> PulseModel:
        return self.model_with(self.base)

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Of x."""
        return self.pick(self.lower), self.pick(self.upper)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """x, from a vector like `base`."""
        x = values[self.variables]
        x[self._squared] **= 2
        return x

    def model(self, x: np.ndarray) -> PulseModel:
        plain = x.copy()
        plain[self._squared] **= 0.5
        return self.moved_to(plain)

    def moved_to(self, leaders: np.ndarray) -> PulseModel:
        """From the values, as in `base`, of the entries that the variables stand for."""
        values = self.base + self._spread @ (leaders - self.base[self.variables])
        values[self.variables] = leaders
        return self.model_with(values)

    def moving_with(self, entry: int) -> np.ndarray:
        return np.asarray(self._leaders == self._leaders[entry])

    def model_with(self, values: np.ndarray) -> PulseModel:
        """From a vector like `base`."""
        return self.kind.from_public(values) if self.public else self.kind.with_theta(values)

    def jacobian(self, model: PulseModel) -> np.ndarray:
        """∂θ/∂x."""
        if self.kind.rigid and not self.public:
            return self._spread
        jacobian = self._spread * np.where(self._squared, 0.5 / self._widths(model), 1)
        return np.linalg.solve(model.public_jacobian(), jacobian) if self.public else jacobian

    def point(self, x: np.ndarray, model: PulseModel, sums: Evaluation, exact: bool) -> Point:
        """An evaluation, carried from θ to x."""
        jacobian = self.jacobian(model)[self.differentiated]
        score = sums.score @ jacobian
        newton = jacobian.T @ sums.newton @ jacobian
        if exact:
            newton += np.diag(self._bend(model, sums.score, score))
        gauss_newton = jacobian.T @ sums.gauss_newton @ jacobian
        return Point(x, sums.chi2, score, gauss_newton, newton, exact, sums)

    def at_bound(self, x: np.ndarray) -> np.ndarray:
        """Which entries of θ lie on a bound."""
        return self._spread @ ((x <= self.limits[0]) | (x >= self.limits[1])) > 0

    def metric(self, x: np.ndarray, grid: Grid) -> np.ndarray:
        model = self.model(x)
        jacobian = self.jacobian(model)
        return jacobian.T @ pulse_metric(model, grid) @ jacobian

    def _widths(self, model: PulseModel) -> np.ndarray:
        return np.where(self._squared, model.theta[self.variables], 1)

    def _bend(self, model: PulseModel, by_theta: np.ndarray, by_x: np.ndarray) -> np.ndarray:
        """−Σ score ∂²θ/∂x², which is diagonal."""
        bend = np.where(self._squared, 0.5 * by_x / self._widths(model) ** 2, 0)
        if self.public:
            # The logarithm of the fluence holds ln τ, or else ln σ.
            score, extra = np.zeros((2, len(model.theta)))
            score[self.differentiated] = by_theta
            by_fluence = score[model.place("log_fluence")]
            if model.tau > 0:
                extra[model.place("scattering_timescale")] = by_fluence.sum() / model.tau**2
            else:
                extra[model.place("burst_width")] = by_fluence / (4 * model["burst_width"] ** 4)
            bend += extra[self.variables]
        return bend


def _merge_bounds(
    name: str, given: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The user's bounds replace the defaults, except where they are open or not physical."""
    low, high = given.T
    if name in ("burst_width", "scattering_timescale"):
        low = np.where(low > 0, low, np.minimum(lower, high / 100))
    low = np.where(np.isinf(low) & (lower < high), lower, low)
    return low, np.where(np.isinf(high) & (upper > low), upper, high)
