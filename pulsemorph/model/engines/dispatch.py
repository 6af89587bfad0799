"""Giving each model to the fastest engine that can compute it."""

import numpy as np

from pulsemorph.model.engines.analytic.engine import AnalyticEngine
from pulsemorph.model.engines.analytic.packing import LANES, from_lanes
from pulsemorph.model.engines.base import VALUE, Block, Engine, Request, Sums
from pulsemorph.model.engines.fourier_engine import FourierEngine
from pulsemorph.model.engines.quadrature import choose_rules
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.laws import RUNNING_POWER_LAW
from pulsemorph.model.pulse import PulseModel

ENGINES: tuple[Engine, ...] = AnalyticEngine(), FourierEngine()


def engine_for(model: PulseModel) -> Engine:
    return next(engine for engine in ENGINES if engine.supports(model))


def evaluate(block: Block, request: Request, rules: np.ndarray) -> Sums:
    """One pass over the block."""
    return engine_for(request.model).evaluate(block, request, rules)


def frequency_plan(grid: Grid, model: PulseModel, sampling: Sampling) -> np.ndarray:
    """The quadrature rules over (group of lanes, component), fine enough for a pulse like this."""
    firsts = np.arange(0, len(grid.freq), LANES)
    if sampling.upsample is not None:
        return np.zeros((len(firsts), model.components), np.int64)
    return np.maximum.reduceat(choose_rules(grid, model), firsts, axis=1).T.astype(
        np.int64, order="C"
    )


def render(grid: Grid, model: PulseModel, sampling: Sampling) -> np.ndarray:
    """The model over (channel, sample), with any free amplitudes at 1."""
    if model.spectrum.free_amplitudes:
        model = model.with_parts(spectrum=RUNNING_POWER_LAW)
    count = len(grid.freq)
    # It is what is left of no data, negated.
    block = Block.pack(grid, np.zeros((count, grid.samples)), np.ones(count))
    request = Request(model, model.mask(), VALUE, sampling, with_residual=True)
    sums = evaluate(block, request, frequency_plan(grid, model, sampling))
    assert sums.residual is not None
    return 0.0 - from_lanes(sums.residual, count)
