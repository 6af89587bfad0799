"""The kernel's door: plain arrays in, sums out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pulsemorph.model.engines.analytic import packing
from pulsemorph.model.engines.analytic.packing import LANES, VALUE, from_lanes, to_lanes
from pulsemorph.model.grid import Grid, Sampling, choose_rules, frequency_rules
from pulsemorph.model.parameters import AREA, INDEX, RUNNING, rows

SPECTRA = {"rpl": packing.RPL, "gain": packing.GAIN, "per-channel": packing.PER_CHANNEL}
_WRAPS = {"exact": packing.EXACT, "two-period": packing.TWO_PERIOD}
_NEGLIGIBLE = np.log(1e-10)


@dataclass(frozen=True, eq=False)
class Block:
    """Adjacent channels, divided by their noise and laid out for the kernel."""

    grid: Grid
    data: np.ndarray
    channels: np.ndarray
    ragged: np.ndarray
    statistics: np.ndarray  # each channel's noise, level, samples, and χ² without a pulse

    @classmethod
    def pack(cls, grid: Grid, values: np.ndarray, noise: np.ndarray, centre: bool = False) -> Self:
        """`values` is (channel, sample). A channel without a positive `noise` is masked."""
        weight = np.divide(1, noise, out=np.zeros(len(noise)), where=noise > 0)
        data, (level, counts, null) = packing.whitened(values, weight, centre, grid.samples)
        # One sample says nothing beyond its own level.
        live = counts > centre
        weight, counts = weight * live, counts * live
        channels = to_lanes(
            np.stack([grid.freq, grid.width, grid.start, grid.blur, weight], axis=1)
        )
        channels[-1, packing.WEIGHT, (len(weight) - 1) % LANES + 1 :] = 0
        ragged = np.logical_or.reduceat(
            live & (counts < grid.samples), np.arange(0, len(live), LANES)
        )
        statistics = np.stack([np.where(live, noise, np.nan), level, counts, null])
        return cls(grid, data, channels, ragged, statistics)


@dataclass(frozen=True, eq=False)
class Request:
    theta: np.ndarray
    free: np.ndarray
    order: int
    sampling: Sampling
    spectrum: str = "rpl"
    baseline: bool = False
    with_residual: bool = False


@dataclass(frozen=True, eq=False)
class Sums:
    """What `kernel.sweep` defines, over the free entries of θ."""

    chi2: float
    score: np.ndarray
    gauss_newton: np.ndarray
    newton: np.ndarray
    solution: np.ndarray  # (channel, χ² | linear coefficients | their variances)
    residual: np.ndarray | None = None  # laid out like `Block.data`

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            sum(part.chi2 for part in parts),
            np.sum([part.score for part in parts], axis=0),
            np.sum([part.gauss_newton for part in parts], axis=0),
            np.sum([part.newton for part in parts], axis=0),
            np.concatenate([part.solution for part in parts]),
        )


def frequency_plan(grid: Grid, theta: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The frequency rules over (group of lanes, component), fine enough for a pulse like θ."""
    firsts = np.arange(0, len(grid.freq), LANES)
    if sampling.upsample is not None:
        return np.zeros((len(firsts), len(rows(theta))), np.int64)
    each = choose_rules(grid, theta, sampling.ref_freq)
    return np.maximum.reduceat(each, firsts, axis=1).T.astype(np.int64, order="C")


def amplitudes_per_channel(spectrum: str, components: int) -> int:
    return {"rpl": 0, "gain": 1, "per-channel": components}[spectrum]


def evaluate(block: Block, request: Request, rules: np.ndarray) -> Sums:
    """One pass over the block."""
    from pulsemorph.model.engines.analytic.kernel.sweep import sweep

    job = _job(block, request, rules)
    work = packing.allocate(job, request.order)
    linear = request.baseline + amplitudes_per_channel(request.spectrum, len(rows(job.theta)))
    solution = np.zeros((len(block.data), 1 + 2 * linear, LANES))
    residual = np.zeros(block.data.shape if request.with_residual else (0, 0, LANES))
    sweep(job, work, request.order, solution, residual)
    return Sums(
        float(solution[:, 0].sum()),
        work.score[0].sum(axis=1)[job.active],
        _symmetric(work.gauss_newton, job.active),
        _symmetric(work.newton, job.active),
        from_lanes(solution, len(block.grid.freq)),
        residual if request.with_residual else None,
    )


def render(grid: Grid, theta: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The model over (channel, sample): what is left of no data, negated."""
    count = len(grid.freq)
    block = Block.pack(grid, np.zeros((count, grid.samples)), np.ones(count))
    request = Request(theta, np.zeros(len(theta), bool), VALUE, sampling, with_residual=True)
    sums = evaluate(block, request, frequency_plan(grid, theta, sampling))
    assert sums.residual is not None
    return 0.0 - from_lanes(sums.residual, count)


def _job(block: Block, request: Request, rules: np.ndarray) -> packing.Job:
    grid, sampling = block.grid, request.sampling
    freq_parts, time_parts = sampling.upsample or (None, 0)
    setup = packing.Setup(
        int(grid.samples),
        float(grid.step),
        time_parts,
        _WRAPS[sampling.wrap] if grid.folded else packing.NO_WRAP,
        SPECTRA[request.spectrum],
        bool(request.baseline),
        float(sampling.ref_freq),
        float(grid.constant),
        float(grid.dm_incoherent),
        float(grid.dm_coherent),
    )
    data, channels, ragged, rules = packing.writable(
        block.data, block.channels, block.ragged, rules
    )
    theta, free = np.array(request.theta, float), np.array(request.free, bool)
    negligible = _negligible(grid, theta, request)
    return packing.Job(
        setup, data, channels, ragged, rules, *frequency_rules(freq_parts),
        theta, free, np.flatnonzero(free), negligible,
    )  # fmt: skip


def _negligible(grid: Grid, theta: np.ndarray, request: Request) -> np.ndarray:
    """Far below each band-limited component's peak; no level at all where a gain could lift it."""
    levels = np.full(len(rows(theta)), -np.inf)
    if request.spectrum == "rpl":
        for i, (area, index, running) in enumerate(rows(theta)[:, [AREA, INDEX, RUNNING]].tolist()):
            if running < 0:
                peak = -index / (2 * running)
                if abs(peak + np.log(request.sampling.ref_freq / grid.freq[0])) < 1:
                    levels[i] = area + peak * index / 2 + _NEGLIGIBLE
    return levels


def _symmetric(upper: np.ndarray, active: np.ndarray) -> np.ndarray:
    matrix = upper.sum(axis=2)[active[:, None], active]
    full = matrix + matrix.T
    np.fill_diagonal(full, matrix.diagonal())
    return full
