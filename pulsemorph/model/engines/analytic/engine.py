"""The way into the compiled kernel: plain arrays in, sums out."""

import numpy as np

from pulsemorph.model.engines.analytic import packing
from pulsemorph.model.engines.analytic.packing import LANES, from_lanes
from pulsemorph.model.engines.base import Block, Request, Sums
from pulsemorph.model.engines.quadrature import frequency_rules
from pulsemorph.model.grid import Grid
from pulsemorph.model.laws import GAIN, PER_CHANNEL, RUNNING_POWER_LAW
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import THIN
from pulsemorph.model.shapes import GAUSSIAN

_SPECTRA: dict[object, int] = {
    RUNNING_POWER_LAW: packing.RPL,
    GAIN: packing.GAIN,
    PER_CHANNEL: packing.PER_CHANNEL,
}
_WRAPS = {"exact": packing.EXACT, "two-period": packing.TWO_PERIOD}
_NEGLIGIBLE = np.log(1e-10)


class AnalyticEngine:
    least_width = 0.0

    def supports(self, model: PulseModel) -> bool:
        """The paper's model, and nothing more."""
        parts = model.shape, model.screen, model.extra_laws
        return parts == (GAUSSIAN, THIN, ()) and model.spectrum in _SPECTRA

    def evaluate(self, block: Block, request: Request, rules: np.ndarray) -> Sums:
        from pulsemorph.model.engines.analytic.kernel.sweep import sweep

        job = _job(block, request, rules)
        work = packing.allocate(job, request.order)
        linear = request.baseline + request.model.spectrum.amplitudes_per_channel(
            request.model.components
        )
        solution = np.zeros((len(block.data), 1 + 2 * linear, LANES))
        residual = np.empty(block.data.shape if request.with_residual else (0, 0, LANES))
        count = len(job.active)
        sums = np.empty((1 + 2 * count, count))
        sweep(job, work, request.order, solution, residual, sums)
        return Sums(
            float(solution[:, 0].sum()),
            sums[0],
            sums[1 : 1 + count],
            sums[1 + count :],
            from_lanes(solution, len(block.grid.freq)),
            residual if request.with_residual else None,
        )


def _job(block: Block, request: Request, rules: np.ndarray) -> packing.Job:
    grid, sampling = block.grid, request.sampling
    freq_parts, time_parts = sampling.upsample or (None, 0)
    setup = packing.Setup(
        int(grid.samples),
        float(grid.step),
        time_parts,
        _WRAPS[sampling.wrap] if grid.folded else packing.NO_WRAP,
        _SPECTRA[request.model.spectrum],
        bool(request.baseline),
        float(request.model.ref_freq),
        float(grid.constant),
        float(grid.dm_incoherent),
        float(grid.dm_coherent),
    )
    data, channels, ragged, rules = packing.writable(
        block.data, block.channels, block.ragged, rules
    )
    theta, free = np.array(request.model.theta, float), np.array(request.free, bool)
    negligible = _negligible(grid, request.model)
    return packing.Job(
        setup, data, channels, ragged, rules, *frequency_rules(freq_parts),
        theta, free, free.nonzero()[0], negligible,
    )  # fmt: skip


def _negligible(grid: Grid, model: PulseModel) -> np.ndarray:
    """Far below each band-limited component's peak; no level at all where a gain could lift it."""
    levels = np.full(model.components, -np.inf)
    if not model.spectrum.free_amplitudes:
        columns = (model[name].tolist() for name in model.spectral_names)
        for i, (area, index, running) in enumerate(zip(*columns, strict=True)):
            if running < 0:
                peak = -index / (2 * running)
                if abs(peak + np.log(model.ref_freq / grid.freq[0])) < 1:
                    levels[i] = area + peak * index / 2 + _NEGLIGIBLE
    return levels
