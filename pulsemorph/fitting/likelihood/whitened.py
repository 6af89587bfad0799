"""One spectrum, whitened and ready for passes of an engine."""

from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.likelihood.chunks import Chunks
from pulsemorph.fitting.likelihood.subbands import SubbandPlan, Subbands
from pulsemorph.fitting.likelihood.weighted import WeightedHarmonics
from pulsemorph.fitting.spectrum import NOTHING_TO_FIT
from pulsemorph.model.engines.analytic.packing import LANES, from_lanes
from pulsemorph.model.engines.base import Block, Request, Sums
from pulsemorph.model.engines.dispatch import evaluate, frequency_plan
from pulsemorph.model.engines.fourier import Harmonics
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.blanked import without_blanked
from pulsemorph.noise.weighting import WhiteNoise
from pulsemorph.noise.white import estimate_noise


class WhitenedSpectrum:
    """`values` is (channel, sample) in rising frequency, as a NumPy or a dask array."""

    def __init__(
        self,
        values: Any,
        grid: Grid,
        noise: np.ndarray | None,
        baseline: bool,
        serial: bool = False,
    ) -> None:
        def prepare(part: slice) -> Any:
            own_noise = None if noise is None else noise[part]
            return partial(_prepare, grid.channels(part), own_noise, baseline)

        self.grid, self.baseline = grid, baseline
        self._last_rules: tuple[object, np.ndarray] | None = None
        self._chunks = Chunks(values, prepare, serial)
        statistics = self._chunks.gather(attrgetter("statistics"))
        self.noise, self.level, self.counts, self.null = np.concatenate(statistics, axis=1)
        self.live = self.counts > 0
        if not self.live.any():
            raise SpectrumError(NOTHING_TO_FIT)
        self.weight = np.where(self.live, 1 / self.noise, 0.0)
        self.null_chi2 = float(self.null.sum())
        self.size, self.live_channels = int(self.counts.sum()), int(self.live.sum())

    def rules(self, model: PulseModel, sampling: Sampling) -> np.ndarray:
        """The last are kept, since a model is often looked at again. Do not change them."""
        key = model.theta.tobytes(), model.ref_freq, model.spectrum, model.extra_laws, sampling
        last = self._last_rules
        if last is None or last[0] != key:
            last = self._last_rules = key, frequency_plan(self.grid, model, sampling)
        return last[1]

    def evaluate_and_stack(
        self, request: Request, rules: np.ndarray, plan: SubbandPlan | None
    ) -> tuple[Sums, Subbands | None]:
        """One pass, and with `plan` a coarse copy of its residuals too."""
        asked = request.model, request.free, request.order, request.sampling
        request = Request(*asked, self.baseline, with_residual=plan is not None)
        passes = [
            partial(
                _evaluate,
                request,
                rules[part.start // LANES : -(-part.stop // LANES)],
                plan and plan.channels(part),
            )
            for part in self._chunks.slices
        ]
        sums, stacks = zip(*self._chunks.map(passes), strict=True)
        return Sums.join(sums), plan.finish(stacks) if plan else None

    @cached_property
    def in_harmonics(self) -> WeightedHarmonics:
        """The same data and weights, in memory."""
        values = np.concatenate(self._chunks.map([_unpacked] * len(self._chunks.slices)))
        noise, grid = self.noise[self.live], self.grid.channels(self.live)
        spectrum = Harmonics.of(
            grid, (values * self.noise[:, None] + self.level[:, None])[self.live], noise
        )
        white = WhiteNoise.of_levels(noise**2 / (2 * grid.samples), spectrum.count)
        return WeightedHarmonics(spectrum, white, self.grid, self.live)

    def stack(self, plan: SubbandPlan) -> Subbands:
        """A coarse copy of the data."""
        adders = [partial(_stack, plan.channels(part)) for part in self._chunks.slices]
        return plan.finish(self._chunks.map(adders))


def _prepare(grid: Grid, noise: np.ndarray | None, baseline: bool, values: np.ndarray) -> Block:
    values = without_blanked(np.ascontiguousarray(values, float))
    return Block.pack(grid, values, estimate_noise(values) if noise is None else noise, baseline)


def _unpacked(block: Block) -> np.ndarray:
    return from_lanes(block.data, len(block.grid.freq))


def _stack(plan: SubbandPlan, block: Block) -> np.ndarray:
    return plan.add(block.data, block.data)


def _evaluate(
    request: Request, rules: np.ndarray, plan: SubbandPlan | None, block: Block
) -> tuple[Sums, np.ndarray | None]:
    sums = evaluate(block, request, rules)
    if plan is None:
        return sums, None
    assert sums.residual is not None
    return replace(sums, residual=None), plan.add(block.data, sums.residual)
