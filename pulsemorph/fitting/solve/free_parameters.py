"""Which parameters the solver moves, and in what variables.

The solver's x holds the free entries of θ, with two changes. A width enters as σ², in which χ²
stays linear when the pulse is unresolved. An amplitude that the user fixed or bounded enters as
the public amplitude, so that the constraint is a box.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pulsemorph.fitting.solve.trust_region import Point
from pulsemorph.model import parameters as par
from pulsemorph.model.engines.analytic.engine import Sums
from pulsemorph.model.grid import Grid
from pulsemorph.model.parameters import AREA, ARRIVAL, DM, DM_INDEX, SIGMA, TAU, TAU_INDEX, rows


@dataclass(frozen=True, eq=False)
class Layout:
    """`base`, `lower` and `upper` are in θ's order, and public if `public` is set."""

    base: np.ndarray
    free: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    public: bool = False
    rigid: bool = False  # the first component's parameters move all components together

    @cached_property
    def _variables(self) -> np.ndarray:
        return np.flatnonzero(self.free[:9] if self.rigid else self.free)

    @cached_property
    def _spread(self) -> np.ndarray:
        """Which entries of θ each variable moves."""
        index = np.arange(len(self.base))
        if self.rigid:
            rows(index)[:] = rows(index)[0]
        return (index[:, None] == self._variables).astype(float)

    @cached_property
    def _squared(self) -> np.ndarray:
        return (self._variables >= 4) & ((self._variables - 4) % 5 == SIGMA)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """x, from a vector like `base`."""
        x = values[self._variables]
        x[self._squared] **= 2
        return x

    def theta(self, x: np.ndarray) -> np.ndarray:
        plain = x.copy()
        plain[self._squared] **= 0.5
        values = self.base + self._spread @ (plain - self.base[self._variables])
        values[self._variables] = plain
        return par.from_public(values) if self.public else values

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """∂θ/∂x."""
        jacobian = self._spread * np.where(self._squared, 0.5 / self._widths(theta), 1)
        if self.public:
            return np.linalg.solve(par.public_jacobian(theta), jacobian)
        return jacobian

    def _widths(self, theta: np.ndarray) -> np.ndarray:
        return np.where(self._squared, theta[self._variables], 1)

    @cached_property
    def differentiated(self) -> np.ndarray:
        """The entries of θ that depend on x."""
        moved = self.free.copy()
        rows(moved)[:, AREA] |= self.public
        return moved

    def point(self, x: np.ndarray, theta: np.ndarray, sums: Sums, exact: bool) -> Point:
        """The kernel's sums, carried from θ to x."""
        jacobian = self.jacobian(theta)[self.differentiated]
        score = sums.score @ jacobian
        newton = jacobian.T @ sums.newton @ jacobian
        if exact:
            newton += np.diag(self._bend(theta, sums.score, score))
        return Point(x, sums.chi2, score, jacobian.T @ sums.gauss_newton @ jacobian, newton, exact)

    def _bend(self, theta: np.ndarray, by_theta: np.ndarray, by_x: np.ndarray) -> np.ndarray:
        """−Σ score ∂²θ/∂x², which is diagonal."""
        widths = self._widths(theta)
        bend = np.where(self._squared, 0.5 * by_x / widths**2, 0)
        if self.public:
            # ln area holds ln τ, or else ln σ.
            score, extra = np.zeros((2, len(theta)))
            score[self.differentiated] = by_theta
            if theta[TAU] > 0:
                extra[TAU] = rows(score)[:, AREA].sum() / theta[TAU] ** 2
            else:
                rows(extra)[:, SIGMA] = rows(score)[:, AREA] / (4 * rows(theta)[:, SIGMA] ** 4)
            bend += extra[self._variables]
        return bend

    def at_bound(self, x: np.ndarray) -> np.ndarray:
        """Which entries of θ lie on a bound."""
        return self._spread @ ((x <= self.pick(self.lower)) | (x >= self.pick(self.upper))) > 0

    def metric(self, x: np.ndarray, grid: Grid, ref_freq: float) -> np.ndarray:
        theta = self.theta(x)
        jacobian = self.jacobian(theta)
        return jacobian.T @ pulse_metric(theta, grid, ref_freq) @ jacobian


def pulse_metric(theta: np.ndarray, grid: Grid, ref_freq: float) -> np.ndarray:
    """A step of length 1 moves a pulse by its width, or changes its width or spectrum e-fold.

    It is the mean square of those changes over the band where each component is bright.
    """
    each, x = rows(theta), np.log(grid.freq / ref_freq)
    brightness = par.log_spectra(theta, grid.freq, ref_freq)
    weight = np.exp(2 * (brightness - brightness.max(axis=1, keepdims=True))) + 1e-3
    weight = np.sqrt(weight / weight.sum(axis=1, keepdims=True))
    by_tau = np.exp(np.clip(theta[TAU_INDEX] * x, -50, 50))
    tau, sigma = theta[TAU] * by_tau, each[:, SIGMA, None]
    core = sigma**2 + grid.step**2 / 4 + grid.blur
    width = np.sqrt(core + tau**2 / 4)
    power, at_ref = grid.freq ** theta[DM_INDEX], ref_freq ** theta[DM_INDEX]
    by_dm = grid.constant * (power - at_ref)
    by_index = theta[DM] * (by_dm * np.log(ref_freq) + grid.constant * power * x)

    # (component, frequency, [ln area, μ, σ, τ], the nine parameters that it depends on)
    change = np.zeros((len(each), len(x), 4, 9))
    change[..., 0, 4:7] = x[:, None] ** np.arange(3)
    change[..., 1, 4 + ARRIVAL] = 1 / width
    change[..., 1, DM] = by_dm / width
    change[..., 1, DM_INDEX] = by_index / width
    change[..., 2, 4 + SIGMA] = 1.4 * sigma / (core + tau**2 / 50)
    change[..., 3, TAU] = by_tau / np.sqrt(core + tau**2)
    change[..., 3, TAU_INDEX] = tau * x / np.sqrt(core + tau**2)
    change = (change * weight[..., None, None]).reshape(len(each), -1, 9)
    metric = np.zeros((len(theta), len(theta)))
    for i, part in enumerate(change.transpose(0, 2, 1) @ change):
        own = np.r_[0:4, 4 + 5 * i : 9 + 5 * i]
        metric[np.ix_(own, own)] += part
    metric /= np.sqrt(len(each))
    # Keeps the metric positive where the band gives a parameter no hold.
    floor = np.r_[1e-6, 4.0, 0.0, 0.1, np.tile([0, 1e-9, 1e-12, 0, 0], len(each))]
    return metric + np.diag(floor)
