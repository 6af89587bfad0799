"""The samples of any shape, screen and laws, from the product of their Laplace transforms.

A folded pulse is a Fourier series. A burst is made periodic too, over a longer time, after being
multiplied by a falling exponential so that its tail has died away before it can wrap.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from pulsemorph.model.engines.quadrature import frequency_rules
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.laws.base import Frequencies, Quantity
from pulsemorph.model.pulse import PulseModel
from pulsemorph.spectra.resampling.shifting import phase_ramp

_DAMPING = 18.0  # e-folds over the longer time
_LONGEST = 16  # that time, in windows


@dataclass(frozen=True, eq=False)
class _Axis:
    """The frequencies at which one component's transform is taken."""

    length: int  # the period, in samples
    s: np.ndarray  # damping + iω
    wanted: int  # the samples to keep

    @classmethod
    def of(cls, grid: Grid, model: PulseModel, periodic: bool, wanted: int) -> Self:
        ends = model.evaluate(Frequencies.of(grid, model.ref_freq))
        widths = np.sqrt(ends[Quantity.WIDTH] ** 2 + grid.blur)
        length, damping = grid.samples, 0.0
        if not periodic:
            earliest = np.min(ends[Quantity.ARRIVAL] - model.shape.reach * widths - grid.start)
            lead = np.clip(-earliest / grid.step, 0, _LONGEST * wanted)
            length = scipy.fft.next_fast_len(int(2 * wanted + lead), real=True)
            damping = _DAMPING / (length * grid.step)
        fundamental = 2 * np.pi / (length * grid.step)
        count = int(model.shape.reach / (widths.min() * fundamental)) + 1
        return cls(
            length, damping + 1j * fundamental * np.arange(min(count, 32 * length) + 1), wanted
        )

    def delay(self, seconds: np.ndarray, step: float) -> np.ndarray:
        """exp(−s t), over (channel, frequency)."""
        count = len(self.s) - 1
        ramp = phase_ramp(-2 * count * seconds / (self.length * step), 2 * count, np.complex128)
        return ramp * np.exp(np.minimum(-self.s[0].real * seconds, _DAMPING))[:, None]

    def samples(self, transforms: np.ndarray, step: float) -> np.ndarray:
        """What lies above the Nyquist frequency is aliased, as it is in real samples."""
        fine = 2 * (len(self.s) - 1) // self.length + 1
        values = scipy.fft.irfft(transforms, fine * self.length, norm="forward")
        undamped = np.exp(self.s[0].real * step * np.arange(self.wanted)) / (self.length * step)
        return np.asarray(values[..., : fine * self.wanted : fine] * undamped)


def sampled_component(
    grid: Grid, model: PulseModel, sampling: Sampling, rule: int, names: Collection[str]
) -> np.ndarray:
    """A one-component model, and then its derivatives by `names`, each over (channel, sample)."""
    turns = 2 if grid.folded and sampling.wrap == "two-period" else 1
    axis = _Axis.of(grid, model, grid.folded and turns == 1, turns * grid.samples)
    starts, nodes, weights = frequency_rules(sampling.upsample[0] if sampling.upsample else None)
    s, size = axis.s, len(grid.freq)
    total = np.zeros((1 + len(names), size, len(s)), complex)
    for node in range(starts[rule], starts[rule + 1]):
        where = Frequencies.of(grid, model.ref_freq, nodes[node])
        at = {name: np.broadcast_to(v, (1, size))[0] for name, v in model.evaluate(where).items()}
        width = np.sqrt(at[Quantity.WIDTH] ** 2 + grid.blur)
        stretched, tail = np.outer(width, s), np.outer(at[Quantity.TAIL], s)
        transform = model.shape.transform(stretched) * model.screen.response(tail)
        transform *= axis.delay(at[Quantity.ARRIVAL] - grid.start, grid.step)
        transform *= weights[node] * np.exp(np.minimum(at[Quantity.LOG_FLUENCE], 300))[:, None]
        total[0] += transform
        slopes, by = model.slopes(where) if names else {}, {Quantity.LOG_FLUENCE: transform}
        moved = {slopes[name][0] for name in names}
        if Quantity.ARRIVAL in moved:
            by[Quantity.ARRIVAL] = -s * transform
        if Quantity.WIDTH in moved:
            own_share = (at[Quantity.WIDTH] / width)[:, None]
            by[Quantity.WIDTH] = transform * model.shape.log_slope(stretched) * (own_share * s)
        if Quantity.TAIL in moved:
            by[Quantity.TAIL] = transform * model.screen.log_slope(tail) * s
        for row, name in zip(total[1:], names, strict=True):
            quantity, slope = slopes[name]
            row += by[quantity] * np.reshape(slope, (-1, 1))
    values = axis.samples(total * _sample_response(s * grid.step, sampling), grid.step)
    return np.asarray(values.reshape(len(values), size, turns, -1).mean(axis=2))


def _sample_response(z: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The mean over a sample: exact, or of evenly spaced points."""
    if sampling.upsample is None:
        return np.asarray(np.sinc(z / (2j * np.pi)))
    offsets = (np.arange(sampling.upsample[1]) + 0.5) / sampling.upsample[1] - 0.5
    return np.asarray(np.exp(np.outer(offsets, z)).mean(axis=0))
