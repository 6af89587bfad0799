"""A spectrum in a few dozen sub-bands, on which a fit costs almost nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from pulsemorph.model.engines.analytic.packing import writable
from pulsemorph.model.engines.fourier import Harmonics
from pulsemorph.model.grid import Grid
from pulsemorph.noise.harmonic import HarmonicNoise

BANDS = 64
_LEAST_COVERAGE = 0.25


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """`np.quantile` of finite values along their last axis, at a fraction of its fixed cost."""
    ordered, place = np.sort(values), share * (values.shape[-1] - 1)
    below, above = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
    return np.asarray(below + (above - below) * (place % 1))


def zero_where_masked(values: np.ndarray) -> np.ndarray:
    return values if np.isfinite(values).all() else np.nan_to_num(values)


@dataclass(frozen=True, eq=False)
class Subbands:
    grid: Grid
    values: np.ndarray  # (band, sample), in the data's units
    noise: np.ndarray

    @cached_property
    def whitened(self) -> np.ndarray:
        """In units of the noise, with 0 where masked."""
        return zero_where_masked(self.values / self.noise[:, None])

    def harmonics(self, values: np.ndarray) -> Harmonics:
        """Of any values on this grid, in units of the noise. A burst's window counts as a turn."""
        whitened = zero_where_masked(values / self.noise[:, None])
        return Harmonics.of(self.grid, whitened, np.ones(len(whitened)))

    def measured_noise(self, values: np.ndarray) -> HarmonicNoise:
        """Of residuals on this grid, whose white level is known."""
        spectrum = self.harmonics(values)
        return HarmonicNoise.measure(spectrum.values, spectrum.undispersed, spectrum.given_variance)


@dataclass(frozen=True, eq=False)
class SubbandPlan:
    """Which sub-band each channel joins, and by how many samples it is moved first."""

    grid: Grid  # of the sub-bands
    dm: float
    full_weight: np.ndarray
    excess: np.ndarray  # the true variance over that which the weights imply
    weight: np.ndarray
    group: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, grid: Grid, weight: np.ndarray, dm: float, noise: np.ndarray) -> Self:
        """Align the channels of each sub-band for a pulse of this DM.

        A sub-band then stands for a typical one of its channels, with the same smearing. What
        whole-sample shifts leave unaligned is its `blur`, so that widths keep their meaning.
        """
        # Equal weights let loud channels pull the model, so quiet ones are judged no more strictly.
        misweighted = np.fmax(weight * noise, 1) ** 2
        live = weight > 0
        if live.sum() <= BANDS:
            group = np.maximum(np.cumsum(live) - 1, 0)
            totals = weight[live] ** 2, misweighted[live]
            return cls(grid.channels(live), dm, *totals, weight, group, np.zeros_like(group))
        x = np.log(grid.freq)
        band = np.searchsorted(np.linspace(x[live][0], x[live][-1], BANDS + 1)[1:-1], x)
        group = np.maximum(np.cumsum(np.bincount(band[live], minlength=BANDS) > 0) - 1, 0)[band]
        squared = weight**2
        total = np.bincount(group, squared)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(group, squared * values) / total

        position = grid.delay(dm, grid.centre) - grid.start
        shift = np.rint((position - mean(position)[group]) / grid.step).astype(np.int64)
        left = position - shift * grid.step
        blur = mean((left - mean(left)[group]) ** 2)
        bands = replace(grid, freq=mean(grid.freq), width=mean(grid.width), blur=blur)
        bands = replace(bands, start=bands.delay(dm, grid.centre) - mean(left))
        return cls(bands, dm, total, mean(misweighted), weight, group, shift)

    def channels(self, part: slice) -> Self:
        if part == slice(0, len(self.weight)):
            return self
        return replace(
            self, weight=self.weight[part], group=self.group[part], shift=self.shift[part]
        )

    def add(self, data: np.ndarray, values: np.ndarray) -> np.ndarray:
        """These channels' share of the sub-bands' weighted sums, and of the weight they lack.

        Both arrays are packed in lanes, and `data` says which of `values` are masked.
        """
        from pulsemorph.model.engines.analytic.kernel.boxcars import add_shifted

        sums = np.zeros((2, len(self.grid.freq), self.grid.samples))
        arrays = writable(data, values, self.weight, self.group, self.shift)
        add_shifted(*arrays, self.grid.folded, *sums)
        return sums

    def finish(self, shares: Sequence[np.ndarray]) -> Subbands:
        total, missing = reduce(np.add, shares)
        if not missing.any():
            variance = self.excess / self.full_weight
            return Subbands(self.grid, total / self.full_weight[:, None], np.sqrt(variance))
        weight = self.full_weight[:, None] - missing
        enough = weight > np.maximum(
            _LEAST_COVERAGE * weight.max(axis=1, keepdims=True), 1e-9 * self.full_weight[:, None]
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            variance = np.sum(1 / weight, axis=1, where=enough) / enough.sum(axis=1)
            return Subbands(
                self.grid, np.where(enough, total / weight, np.nan), np.sqrt(variance * self.excess)
            )
