"""A spectrum together with the user's options, and the fitting of one model to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.descent import Term, descend
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.subbands import BANDS, SubbandPlan, Subbands
from pulsemorph.fitting.solve.trust_region import Goal, Point
from pulsemorph.fitting.solve.whitened import WhitenedSpectrum
from pulsemorph.model import parameters as par
from pulsemorph.model.engines.base import SLOPES, VALUE, Request, Sums
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.labelled import grid_of, per_channel
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.weighting import EqualWeights, NoiseModel, WhiteNoise, chi2_inflation
from pulsemorph.spectra.contract import band_centre, check_band, values_of

# How far a descent goes, from a first look at a model to the fit that is published.
FIRST_LOOK = Goal(tolerance=0.05, passes=3)
ROUGH = Goal(tolerance=0.05, passes=40)
CLOSE = Goal(tolerance=0.01, passes=40)
FINAL = Goal(tolerance=2e-4, passes=200, exact=True)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model at its minimum of χ²."""

    model: PulseModel
    parameters: FreeParameters
    point: Point
    sums: Sums
    residual: Subbands | None
    converged: bool
    passes: int
    amplitudes: int  # how many were solved in the channels
    explained: float  # the fall in χ² from no pulse

    @property
    def chi2(self) -> float:
        return self.point.chi2

    @property
    def signal(self) -> float:
        """S/N², without what the free amplitudes gain from noise alone."""
        return max(self.explained - self.amplitudes, 0.0)

    @property
    def chi2_inflation(self) -> float:
        """Differences in χ² are divided by this before they are judged."""
        return chi2_inflation(self.amplitudes, self.signal)

    def relative_to(self, before: "FittedModel", after: "FittedModel") -> "FittedModel":
        """For changed data: with its χ² as far from that of `after` as it was from `before`."""
        return replace(self, point=replace(self.point, chi2=self.chi2 + after.chi2 - before.chi2))


@dataclass(frozen=True, eq=False)
class Problem:
    data: WhitenedSpectrum
    noise_model: NoiseModel
    options: Options
    ref_freq: float
    full_grid: Grid  # of the live channels at full resolution, which sets the default bounds
    notes: tuple[str, ...] = ()
    aligned_dm: float = np.nan  # of a copy in sub-bands
    score_data: WhitenedSpectrum | None = None  # divided by the noise model's `score_noise`
    before_subtraction: "Problem | None" = None  # where interference was taken out of the data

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
        check_band(da)
        order = rising(da)
        values, grid = da.data[order], grid_of(da).channels(order)
        # In a batch, the coordinate is NaN for those spectra that came without it.
        if noise is None and not np.isnan(given := per_channel(da, "noise", np.nan)).all():
            noise = given[order]
        ref_freq = options.ref_freq or band_centre(da)
        data = WhitenedSpectrum(values, grid, noise, options.baseline, serial)
        noise_model = (WhiteNoise if options.weighted else EqualWeights)(data.noise)
        score_data = None
        if noise_model.score_noise is not None:
            data, score_data = (
                WhitenedSpectrum(values, grid, divisor, options.baseline, serial)
                for divisor in (noise_model.assumed_noise, noise_model.score_noise)
            )
        if data.size - data.live_channels * options.baseline < 8:
            raise SpectrumError(f"Only {data.size} samples are not masked, too few for a fit.")
        return cls(
            data,
            noise_model,
            options,
            ref_freq,
            grid.channels(data.live),
            notes,
            np.nan,
            score_data,
        )

    @property
    def grid(self) -> Grid:
        return self.data.grid

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.options.upsample, self.options.wrap)

    @property
    def area_share(self) -> float:
        """The share of the parameters' area that is in the data: the mean of two turns has half."""
        return 0.5 if self.grid.folded and self.options.wrap == "two-period" else 1.0

    @cached_property
    def outline(self) -> Grid:
        """A few live channels spread over the band."""
        return self.full_grid.channels(slice(None, None, 1 + len(self.full_grid.freq) // BANDS))

    @cached_property
    def guess(self) -> dict[str, np.ndarray]:
        """The starting and the fixed values, at this problem's reference frequency."""
        return self.options.guess.at(self.ref_freq, self.grid) | dict(self.options.fix)

    @cached_property
    def held(self) -> list[str]:
        """The parameters that need more channels than there are."""
        count = len(self.full_grid.freq)
        return [name for name, each in par.every_parameter().items() if count < each.least_channels]

    def subband_plan(self, dm: float) -> SubbandPlan:
        """The last plan serves again while its sub-bands stay aligned to a tenth of a sample."""
        tolerance = 0.1 * BANDS * self.grid.step
        plan = self._plans[0] if self._plans else None
        stale = plan is None or abs(dm - plan.dm) * self.outline.sweep_per_dm > tolerance
        if plan is None or (stale and self.data.live_channels > BANDS):
            plan = SubbandPlan.of(self.grid, self.data.weight, dm, self.noise_model.true_noise)
            self._plans[:] = [plan]
        return plan

    @cached_property
    def _plans(self) -> list[SubbandPlan]:
        return []

    def coarsened(self, dm: float) -> tuple[Self, Subbands]:
        """This problem on sub-bands that are aligned for a pulse near this DM."""
        plan = self.subband_plan(dm)
        if not self._copies or self._copies[0][0] is not plan:
            bands, small = self.data.stack(plan), self.data.live_channels <= BANDS
            coarse = None if small else replace(self.on(bands), aligned_dm=plan.dm)
            self._copies[:] = [(plan, coarse, bands)]
        _, coarse, bands = self._copies[0]
        return coarse or self, bands

    @cached_property
    def _copies(self) -> list[tuple[SubbandPlan, Self | None, Subbands]]:
        return []

    def on(self, bands: Subbands) -> Self:
        """The same options, on other data."""
        data = WhitenedSpectrum(bands.values, bands.grid, bands.noise, self.data.baseline, True)
        white = WhiteNoise(data.noise)
        return replace(self, data=data, noise_model=white, score_data=None, before_subtraction=None)

    def free_parameters(self, model: PulseModel) -> FreeParameters:
        return FreeParameters.of(model, self.options, self.full_grid)

    def parameter_count(self, fitted: FittedModel) -> int:
        baselines = self.data.live_channels * self.data.baseline
        return len(fitted.point.x) + fitted.amplitudes + baselines

    def bic(self, fitted: FittedModel) -> float:
        return fitted.chi2 + POLICY.parameter_price(self.parameter_count(fitted), self.data.size)

    def value(self, model: PulseModel) -> Sums:
        """χ² and the channels' solutions, with nothing else fitted."""
        return self._look(model, None)[0]

    def slopes(
        self, model: PulseModel, entries: np.ndarray, data: WhitenedSpectrum | None = None
    ) -> Sums:
        """The sums along these entries of θ."""
        data, request = data or self.data, Request(model, entries, SLOPES, self.sampling)
        return data.evaluate(request, data.rules(model, self.sampling))

    def residual(self, model: PulseModel) -> Subbands:
        residual = self._look(model, self.subband_plan(model.dm))[1]
        assert residual is not None
        return residual

    def _look(self, model: PulseModel, plan: SubbandPlan | None) -> tuple[Sums, Subbands | None]:
        request = Request(model, model.mask(), VALUE, self.sampling)
        return self.data.evaluate_and_stack(request, self.data.rules(model, self.sampling), plan)

    def term(
        self,
        parameters: FreeParameters,
        rules: np.ndarray,
        link: np.ndarray,
        plan: SubbandPlan | None = None,
    ) -> Term:
        return Term(self.data, self.sampling, self.outline, parameters, rules, link, plan)

    def solve(
        self, model: PulseModel, goal: Goal, parameters: FreeParameters | None = None
    ) -> FittedModel:
        """Minimise χ² from `model`. An exact goal also gives the residuals in sub-bands."""
        parameters = parameters or self.free_parameters(model)
        x, *limits = map(parameters.pick, (parameters.base, parameters.lower, parameters.upper))
        plan = self.subband_plan(model.dm) if goal.exact else None
        rules, passes = self.data.rules(parameters.model(x), self.sampling), 0
        for _ in range(3):
            term = self.term(parameters, rules, np.eye(len(x)), plan)
            point, converged, more = descend([term], x, limits[0], limits[1], goal)
            x, passes, model = point.x, passes + more, parameters.model(point.x)
            needed = self.data.rules(model, self.sampling)
            # A rule that is a step short in a few channels costs nothing measurable.
            if np.mean(np.maximum(needed - rules, 0) ** 2) < 0.05:
                break
            rules = np.maximum(rules, needed)
        sums, residual = point.extra
        amplitudes = self.data.live_channels * model.spectrum.amplitudes_per_channel(
            model.components
        )
        explained = self.data.null_chi2 - point.chi2
        return FittedModel(
            model, parameters, point, sums, residual, converged, passes, amplitudes, explained
        )


def rising(da: xr.DataArray) -> slice | np.ndarray:
    """The indexer that sorts the channels; a slice where that will do, so nothing is copied."""
    steps = np.diff(values_of(da, "freq"))
    if (steps > 0).all() or (steps < 0).all():
        return slice(None, None, -1 if (steps < 0).any() else 1)
    return np.argsort(values_of(da, "freq"))
