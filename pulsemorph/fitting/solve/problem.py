"""A spectrum together with the user's options, and the solving of one model on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError, SpectrumError
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.solve.free_parameters import Layout
from pulsemorph.fitting.solve.subbands import BANDS, Coarse, Stacking
from pulsemorph.fitting.solve.trust_region import Goal, Point, minimise
from pulsemorph.fitting.solve.whitened import Objective
from pulsemorph.model import parameters as par
from pulsemorph.model.engines.analytic.engine import Request, Sums, amplitudes_per_channel
from pulsemorph.model.engines.analytic.packing import CURVATURE, SLOPES, VALUE
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.labelled import grid_of, per_channel
from pulsemorph.model.parameters import DM, DM_INDEX, RUNNING, SIGMA, TAU, TAU_INDEX, rows

ROUGH = Goal(tolerance=0.05, passes=40)
CLOSE = Goal(tolerance=0.01, passes=40)
FINAL = Goal(tolerance=2e-4, passes=200, exact=True)

_NARROWEST = 0.05  # of a sample
_LEAST_CHANNELS = {"dm": 2, "spectral_index": 2, "scattering_index": 2}
_LEAST_CHANNELS |= {"dm_index": 3, "spectral_running": 3}


@dataclass(frozen=True, eq=False)
class Model:
    theta: np.ndarray
    spectrum: str = "rpl"
    scattered: bool = True
    indices: bool = False  # whether the indices named in `free` are loose yet
    rigid: bool = False  # the components keep their widths, spacings and ratios

    @property
    def components(self) -> int:
        return len(rows(self.theta))


@dataclass(frozen=True, eq=False)
class Trial:
    """A model at its minimum."""

    model: Model
    layout: Layout
    point: Point
    sums: Sums
    residual: Coarse | None
    converged: bool
    passes: int
    amplitudes: int  # how many were solved in the channels
    explained: float  # the fall in χ² from no pulse

    @property
    def theta(self) -> np.ndarray:
        return self.model.theta

    @property
    def chi2(self) -> float:
        return self.point.chi2

    @property
    def signal(self) -> float:
        """S/N², without what the free amplitudes gain from noise alone."""
        return max(self.explained - self.amplitudes, 0.0)

    @property
    def temperature(self) -> float:
        """The factor by which noise in free amplitudes inflates differences in χ²."""
        return 1 + self.amplitudes / max(self.signal, np.sqrt(self.amplitudes), 1)


def is_slight(simple: float, rich: float) -> bool:
    """Whether the signal (S/N²) of a rich model is less than 1% above a simple one's."""
    return rich - simple < 0.01 * rich


@dataclass(frozen=True, eq=False)
class Problem:
    data: Objective
    options: Options
    sampling: Sampling
    full_grid: Grid  # of the live channels at full resolution, which sets the default bounds
    notes: tuple[str, ...] = ()
    aligned_dm: float = np.nan  # of a coarse copy
    # Without weights: the real noise, and data whose weights give the variance of the score.
    true_noise: np.ndarray | None = None
    meat: Objective | None = None

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        options: Options,
        serial: bool = False,
        noise: np.ndarray | None = None,
        notes: tuple[str, ...] = (),
    ) -> Self:
        """From one standardised spectrum. Its channels are put in rising order, as `noise` is."""
        grid, order = grid_of(da), rising(da)
        values = da.data[order]
        # In a batch, the coordinate is NaN for those spectra that came without it.
        if noise is None and not np.isnan(given := per_channel(da, "noise", np.nan)).all():
            noise = given[order]
        ref_freq = options.ref_freq or float(da["freq"].values.min() + da["freq"].values.max()) / 2
        grid = grid.channels(order)
        data = Objective(values, grid, noise, options.baseline, serial)
        true_noise = meat = None
        if not options.weighted:
            true_noise = data.noise
            common = np.where(data.live, np.sqrt(np.nanmean(true_noise**2)), np.nan)
            data = Objective(values, grid, common, options.baseline, serial)
            meat = Objective(values, grid, common**2 / true_noise, options.baseline, serial)
        if data.size - data.live_channels * options.baseline < 8:
            raise SpectrumError(f"Only {data.size} samples are not masked, too few for a fit.")
        sampling = Sampling(ref_freq, options.upsample, options.wrap)
        return cls(
            data, options, sampling, grid.channels(data.live), notes, np.nan, true_noise, meat
        )

    @property
    def grid(self) -> Grid:
        return self.data.grid

    @property
    def area_share(self) -> float:
        """The share of the parameters' area that is in the data: the mean of two turns has half."""
        return 0.5 if self.grid.folded and self.sampling.wrap == "two-period" else 1.0

    @cached_property
    def outline(self) -> Grid:
        """A few live channels spread over the band."""
        return self.full_grid.channels(slice(None, None, 1 + len(self.full_grid.freq) // BANDS))

    @cached_property
    def guess(self) -> dict[str, np.ndarray]:
        """The starting and the fixed values, at this problem's reference frequency."""
        return self.options.guess.at(self.sampling.ref_freq, self.grid) | dict(self.options.fix)

    @cached_property
    def held(self) -> list[str]:
        """The parameters that need more channels than there are."""
        count = len(self.full_grid.freq)
        return [name for name, least in _LEAST_CHANNELS.items() if count < least]

    def stacking(self, dm: float) -> Stacking:
        """The last plan serves again while its sub-bands stay aligned to a tenth of a sample."""
        tolerance = 0.1 * BANDS * self.grid.step
        plan = self._plans[0] if self._plans else None
        stale = plan is None or abs(dm - plan.dm) * self.outline.sweep_per_dm > tolerance
        if plan is None or (stale and self.data.live_channels > BANDS):
            noise = self.data.noise if self.true_noise is None else self.true_noise
            plan = Stacking.plan(self.grid, self.data.weight, dm, noise)
            self._plans[:] = [plan]
        return plan

    @cached_property
    def _plans(self) -> list[Stacking]:
        return []

    def coarsened(self, dm: float) -> tuple[Self, Coarse]:
        """This problem on sub-bands that are aligned for a pulse near this DM."""
        coarse = self.data.stack(self.stacking(dm))
        if self.data.live_channels <= BANDS:
            return self, coarse
        data = Objective(coarse.values, coarse.grid, coarse.noise, self.data.baseline, serial=True)
        aligned = self.stacking(dm).dm
        return replace(self, data=data, aligned_dm=aligned, true_noise=None, meat=None), coarse

    def layout(self, model: Model) -> Layout:
        options, count = self.options, model.components
        public = "amplitude" in options.fix or "amplitude" in options.bounds
        base = par.to_public(model.theta) if public else model.theta.copy()
        free = np.ones(len(base), bool)
        free[DM_INDEX] = model.indices and "dm_index" in options.free
        free[TAU_INDEX] = model.indices and model.scattered and "scattering_index" in options.free
        free[TAU] = model.scattered
        base[TAU] *= model.scattered
        if model.spectrum != "rpl":
            relative = model.spectrum == "gain" and not model.rigid
            rows(free)[: 1 if relative else None, :RUNNING] = False
            rows(free)[:, RUNNING] = False
        rows(free)[:, SIGMA] = not model.rigid
        for name in self.held:
            free[par.slots(name, count)] = False
        lower, upper = self._default_bounds(count)
        # A list with a value for each component applies once the model has that many.
        for name, limits in options.bounds.items():
            if len(limits) in (1, count):
                at = par.slots(name, count)
                lower[at], upper[at] = _merge_bounds(name, limits, lower[at], upper[at])
        if public and model.scattered:
            # The public amplitude jumps at τ = 0.
            lower[TAU] = max(lower[TAU], 1e-6 * self.grid.step)
        for name, values in options.fix.items():
            if len(values) in (1, count):
                base[par.slots(name, count)], free[par.slots(name, count)] = values, False
        base = np.where(free, np.clip(base, lower, upper), base)
        return Layout(base, free, lower, upper, public, model.rigid)

    def _default_bounds(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Wide limits, past which the data can say nothing more."""
        grid = self.full_grid
        longest = 10 * grid.span * max((grid.freq[-1] / self.sampling.ref_freq) ** 4, 1)
        narrowest_band = max(np.min(grid.width / grid.freq) / 2, 1e-6)
        own_lower = [-np.inf, -np.inf, -0.5 / narrowest_band**2, -np.inf, _NARROWEST * grid.step]
        own_upper = [np.inf, np.inf, np.inf, np.inf, grid.span / (3 if grid.folded else 1)]
        return (
            np.array([-np.inf, -6.0, 0.0, -12.0, *own_lower * count]),
            np.array([np.inf, -0.1, longest, 4.0, *own_upper * count]),
        )

    def value(self, model: Model) -> Sums:
        """χ² and the channels' solutions, with nothing else fitted."""
        return self._look(model, None)[0]

    def residual(self, model: Model) -> Coarse:
        residual = self._look(model, self.stacking(model.theta[DM]))[1]
        assert residual is not None
        return residual

    def _look(self, model: Model, stacking: Stacking | None) -> tuple[Sums, Coarse | None]:
        theta = model.theta
        request = Request(theta, np.zeros(len(theta), bool), VALUE, self.sampling, model.spectrum)
        rules = self.data.rules(theta, self.sampling)
        return self.data.evaluate_and_stack(request, rules, stacking)

    def solve(self, model: Model, goal: Goal, layout: Layout | None = None) -> Trial:
        """Minimise χ² from `model`. An exact goal also gives a coarse copy of the residuals."""
        layout = layout or self.layout(model)
        start = layout.pick(layout.base)
        # The rules stay as they are during a descent, which keeps χ² smooth.
        rules, passes = self.data.rules(layout.theta(start), self.sampling), 0
        for _ in range(3):
            point, converged, more = self._descend(model, layout, start, rules, goal)
            start, passes, theta = point.x, passes + more, layout.theta(point.x)
            needed = self.data.rules(theta, self.sampling)
            # A rule that is a step short in a few channels costs nothing measurable.
            if np.mean(np.maximum(needed - rules, 0) ** 2) < 0.05:
                break
            rules = np.maximum(rules, needed)
        sums, residual = point.extra
        amplitudes = self.data.live_channels * amplitudes_per_channel(
            model.spectrum, model.components
        )
        explained = self.data.null_chi2 - point.chi2
        solved = replace(model, theta=theta)
        return Trial(
            solved, layout, point, sums, residual, converged, passes, amplitudes, explained
        )

    def _descend(
        self, model: Model, layout: Layout, start: np.ndarray, rules: np.ndarray, goal: Goal
    ) -> tuple[Point, bool, int]:
        stacking = self.stacking(model.theta[DM]) if goal.exact else None

        def evaluate(x: np.ndarray, exact: bool) -> Point:
            theta, order = layout.theta(x), CURVATURE if exact else SLOPES
            request = Request(theta, layout.differentiated, order, self.sampling, model.spectrum)
            extra = self.data.evaluate_and_stack(request, rules, stacking if exact else None)
            return replace(layout.point(x, theta, extra[0], exact), extra=extra)

        def metric(x: np.ndarray) -> np.ndarray:
            return layout.metric(x, self.outline, self.sampling.ref_freq)

        # Single-precision data and a truncated Gaussian limit how well χ² itself is known.
        goal = replace(goal, tolerance=goal.tolerance * max(1, 1e-8 * self.data.null_chi2))
        if not np.isfinite(layout.theta(start)).all():
            raise ParameterError("The starting values give no finite model. Check guess and fix.")
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            limits = layout.pick(layout.lower), layout.pick(layout.upper)
            return minimise(evaluate, metric, start, *limits, goal)


def rising(da: xr.DataArray) -> slice | np.ndarray:
    """The indexer that sorts the channels; a slice where that will do, so nothing is copied."""
    steps = np.diff(da["freq"].values)
    if (steps > 0).all() or (steps < 0).all():
        return slice(None, None, -1 if (steps < 0).any() else 1)
    return np.argsort(da["freq"].values)


def _merge_bounds(
    name: str, given: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The user's bounds replace the defaults, except where they are open or not physical."""
    low, high = given.T
    if name in ("burst_width", "scattering_timescale"):
        low = np.where(low > 0, low, np.minimum(lower, high / 100))
    low = np.where(np.isinf(low) & (lower < high), lower, low)
    return low, np.where(np.isinf(high) & (upper > low), upper, high)
