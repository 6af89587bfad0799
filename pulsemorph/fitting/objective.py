"""One spectrum, whitened and ready for passes of the kernel."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.chunks import Chunks
from pulsemorph.fitting.coarse import Coarse, Stacking
from pulsemorph.model.engine import Block, Request, Sums, evaluate, frequency_plan
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.packing import LANES
from pulsemorph.spectra.noise import estimate_noise


@dataclass(frozen=True, eq=False)
class _Prepared:
    block: Block
    statistics: np.ndarray  # noise, level, samples and χ² without a pulse, for each channel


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


def _prepare(grid: Grid, noise: np.ndarray | None, baseline: bool, values: np.ndarray) -> _Prepared:
    values = np.asarray(values)
    valid = np.isfinite(values)
    counts = np.count_nonzero(valid, axis=1)
    whole = counts.sum() == values.size
    if not whole:
        values = np.where(valid, values, np.nan)
    if noise is None:
        noise = estimate_noise(values)
    live = (counts > baseline) & (noise > 0) & np.isfinite(noise)
    noise, counts = np.where(live, noise, np.nan), counts * live
    # The level comes off in double precision, so that single precision then loses nothing.
    level = np.zeros(len(values))
    if baseline:
        level = values.sum(axis=1, dtype=float, where=whole or valid) / np.maximum(counts, 1)
    whitened = np.empty((len(values), grid.samples), np.float32)
    whitened[:, values.shape[1] :] = np.nan
    given = whitened[:, : values.shape[1]]
    np.multiply(values - level[:, None], 1 / noise[:, None], out=given, casting="unsafe")
    filled = given if whole and live.all() else np.where(np.isnan(given), 0, given)
    null = np.einsum("ij,ij->i", filled, filled, dtype=float)
    block = Block.pack(grid, whitened, np.where(live, 1 / noise, 0))
    return _Prepared(block, np.stack([noise, level, counts, null]))


def _stack(stacking: Stacking, prepared: _Prepared) -> np.ndarray:
    return stacking.add(prepared.block.data, prepared.block.data)


def _evaluate(
    request: Request, rules: np.ndarray, stacking: Stacking | None, prepared: _Prepared
) -> tuple[Sums, np.ndarray | None]:
    sums = evaluate(prepared.block, request, rules)
    if stacking is None:
        return sums, None
    assert sums.residual is not None
    return replace(sums, residual=None), stacking.add(prepared.block.data, sums.residual)
