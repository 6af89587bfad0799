"""The sums of a pass for any model, in plain NumPy. It is general, and slower than the kernel.

The sums are those that `analytic.kernel.sweep` defines, except that `newton` never includes the
model's second derivatives. At a minimum those add only noise.
"""

from dataclasses import replace

import numpy as np

from pulsemorph.model.engines.analytic.packing import LANES, WEIGHT, from_lanes, to_lanes
from pulsemorph.model.engines.base import VALUE, Block, Request, Sums
from pulsemorph.model.engines.transforms import sampled_component
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel

_NUMBERS_AT_ONCE = 2**20
_RIDGE = 1e-12


class FourierEngine:
    least_width = 0.25

    def supports(self, model: PulseModel) -> bool:
        return True

    def evaluate(self, block: Block, request: Request, rules: np.ndarray) -> Sums:
        count, samples = len(block.grid.freq), block.grid.samples
        data, weight = from_lanes(block.data, count), from_lanes(block.channels, count)[:, WEIGHT]
        groups = max(_NUMBERS_AT_ONCE // (LANES * samples * (1 + request.free.sum())), 1)
        parts = []
        for first in range(0, len(rules), groups):
            part, rule = (
                slice(first * LANES, (first + groups) * LANES),
                rules[first : first + groups],
            )
            parts.append(
                _sums(
                    block.grid.channels(part), data[part], weight[part], request, rule.max(axis=0)
                )
            )
        sums = Sums.join(parts)
        if not request.with_residual:
            return replace(sums, residual=None)
        return replace(
            sums,
            residual=to_lanes(
                np.vstack([part.residual for part in parts if part.residual is not None])
            ),
        )


def _sums(
    grid: Grid, data: np.ndarray, weight: np.ndarray, request: Request, rules: np.ndarray
) -> Sums:
    """`data` are already multiplied by `weight`. The residuals are over (channel, sample)."""
    model, valid = request.model, np.isfinite(data) & (weight > 0)[:, None]
    free = request.free & (request.order > VALUE)
    amplitudes, column = (
        model.spectrum.amplitudes_per_channel(model.components),
        np.cumsum(free) - 1,
    )
    # The pulse is one row, or one for each free amplitude. Each derivative belongs to a row.
    pulses = np.zeros((len(data), max(amplitudes, 1), grid.samples))
    derivatives = []
    for index, rule in enumerate(rules):
        entries, one = model.entries_of([index]), model.only([index])
        names = [name for name, entry in zip(one.parameters, entries, strict=True) if free[entry]]
        values = sampled_component(grid, one, request.sampling, rule, names) * (
            valid * weight[:, None]
        )
        row = index % pulses.shape[1]
        pulses[:, row] += values[0]
        derivatives.append((row, column[entries[free[entries]]], values[1:].transpose(1, 0, 2)))

    basis = np.concatenate(
        [valid[:, None][:, : int(request.baseline)], pulses[:, :amplitudes]], axis=1
    )
    target = np.where(valid, data, 0) - (0 if amplitudes else pulses[:, 0])
    inverse = _inverse(basis @ basis.transpose(0, 2, 1))
    linear = (inverse @ (basis @ target[..., None]))[..., 0]
    residual = target - np.einsum("cl,cln->cn", linear, basis)
    chi2 = np.vecdot(residual, residual)

    slopes = np.zeros((len(data), free.sum(), grid.samples))
    bent = np.zeros((len(data), basis.shape[1], free.sum()))
    for row, columns, values in derivatives:
        if amplitudes:
            bent[:, request.baseline + row, columns] += (values @ residual[..., None])[..., 0]
            values = values * linear[:, request.baseline + row, None, None]
        slopes[:, columns] += values
    gram = (slopes @ slopes.transpose(0, 2, 1)).sum(axis=0)
    overlap = basis @ slopes.transpose(0, 2, 1)
    gauss_newton, newton = (
        gram - (each.transpose(0, 2, 1) @ inverse @ each).sum(axis=0)
        for each in (overlap, overlap - bent)
    )
    solution = np.column_stack([chi2, linear, np.diagonal(inverse, axis1=1, axis2=2)])
    score = (slopes @ residual[..., None]).sum(axis=(0, 2))
    return Sums(float(chi2.sum()), score, gauss_newton, newton, solution, residual)


def _inverse(gram: np.ndarray) -> np.ndarray:
    """Of each channel's matrix. An amplitude that the channel does not show is left at 0."""
    diagonal = np.diagonal(gram, axis1=1, axis2=2)
    scale = np.where(diagonal > 1e-200, diagonal, np.inf) ** -0.5
    both = scale[:, :, None] * scale[:, None, :]
    return np.asarray(np.linalg.inv(gram * both + _RIDGE * np.eye(gram.shape[1])) * both)
