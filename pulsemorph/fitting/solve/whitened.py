"""One spectrum, whitened and ready for passes of the kernel."""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.solve.chunks import Chunks
from pulsemorph.fitting.solve.subbands import Coarse, Stacking
from pulsemorph.model.engines.analytic.engine import Block, Request, Sums, evaluate, frequency_plan
from pulsemorph.model.engines.analytic.packing import LANES
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.noise.white import estimate_noise


class Objective:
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
        self._chunks = Chunks(values, prepare, serial)
        statistics = self._chunks.gather(attrgetter("statistics"))
        self.noise, self.level, self.counts, self.null = np.concatenate(statistics, axis=1)
        self.live = self.counts > 0
        if not self.live.any():
            raise SpectrumError(
                "Nothing to fit: all the data are masked (NaN), or constant in every channel. "
                "Check the masks and the noise coordinate."
            )
        self.weight = np.where(self.live, 1 / self.noise, 0.0)
        self.null_chi2 = float(self.null.sum())
        self.size, self.live_channels = int(self.counts.sum()), int(self.live.sum())

    def rules(self, theta: np.ndarray, sampling: Sampling) -> np.ndarray:
        return frequency_plan(self.grid, theta, sampling)

    def evaluate(self, request: Request, rules: np.ndarray) -> Sums:
        return self.evaluate_and_stack(request, rules, None)[0]

    def evaluate_and_stack(
        self, request: Request, rules: np.ndarray, stacking: Stacking | None
    ) -> tuple[Sums, Coarse | None]:
        """One pass, and with `stacking` a coarse copy of its residuals too."""
        request = replace(request, baseline=self.baseline, with_residual=stacking is not None)
        passes = [
            partial(
                _evaluate,
                request,
                rules[part.start // LANES : -(-part.stop // LANES)],
                stacking and stacking.channels(part),
            )
            for part in self._chunks.slices
        ]
        sums, stacks = zip(*self._chunks.map(passes), strict=True)
        return Sums.join(sums), stacking.finish(stacks) if stacking else None

    def stack(self, stacking: Stacking) -> Coarse:
        """A coarse copy of the data."""
        adders = [partial(_stack, stacking.channels(part)) for part in self._chunks.slices]
        return stacking.finish(self._chunks.map(adders))


def _prepare(grid: Grid, noise: np.ndarray | None, baseline: bool, values: np.ndarray) -> Block:
    values = np.ascontiguousarray(values, float)
    return Block.pack(grid, values, estimate_noise(values) if noise is None else noise, baseline)


def _stack(stacking: Stacking, block: Block) -> np.ndarray:
    return stacking.add(block.data, block.data)


def _evaluate(
    request: Request, rules: np.ndarray, stacking: Stacking | None, block: Block
) -> tuple[Sums, np.ndarray | None]:
    sums = evaluate(block, request, rules)
    if stacking is None:
        return sums, None
    assert sums.residual is not None
    return replace(sums, residual=None), stacking.add(block.data, sums.residual)
