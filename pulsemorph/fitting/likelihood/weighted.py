"""A spectrum's harmonics in a given noise."""

from functools import cached_property
from typing import Self

import numpy as np

from pulsemorph.model.engines.fourier import Harmonics
from pulsemorph.model.grid import Grid
from pulsemorph.noise.base import NoiseModel


class WeightedHarmonics:
    """`spectrum` holds the `live` channels of `grid`, which by default are all."""

    baseline = True

    def __init__(
        self,
        spectrum: Harmonics,
        noise_model: NoiseModel,
        grid: Grid | None = None,
        live: np.ndarray | None = None,
    ) -> None:
        self.spectrum, self.noise_model, self.grid = spectrum, noise_model, grid or spectrum.grid
        self.live_channels = len(spectrum.values)
        self.live = np.ones(self.live_channels, bool) if live is None else live
        whole = self.live_channels * spectrum.grid.samples
        self.size = whole if spectrum.present is None else int(spectrum.present.sum())
        self._slowest: dict[int, NoiseModel] = {}

    def in_noise(self, noise_model: NoiseModel) -> Self:
        return type(self)(self.spectrum, noise_model, self.grid, self.live)

    def noise_up_to(self, count: int) -> NoiseModel:
        if count not in self._slowest:
            self._slowest[count] = self.noise_model.up_to(count)
        return self._slowest[count]

    def in_all_channels(self, values: np.ndarray | float, blank: float) -> np.ndarray:
        everywhere = np.full((len(self.live), *np.shape(values)[1:]), blank)
        everywhere[self.live] = values
        return everywhere

    @cached_property
    def unshared(self) -> np.ndarray:
        """The harmonics less their likeliest undispersed part, in the data's units."""
        noise, values = self.noise_model, np.ascontiguousarray(self.spectrum.values)
        if not len(noise.shared_harmonics):
            return values
        return np.asarray(noise.solve(values * noise.scale) / noise.scale)

    @cached_property
    def variance(self) -> np.ndarray:
        return np.ascontiguousarray(self.noise_model.variance)

    @cached_property
    def noise(self) -> np.ndarray:
        return self.in_all_channels(np.sqrt(2 * self.grid.samples * self.noise_model.white), np.nan)

    @property
    def level(self) -> np.ndarray:
        return self.in_all_channels(self.spectrum.level, np.nan)

    @cached_property
    def null(self) -> np.ndarray:
        each = self.products(np.ascontiguousarray(self.spectrum.values), self.unshared)
        return self.in_all_channels(
            each + self.spectrum.nyquist**2 / (2 * self.noise_model.white), 0.0
        )

    @cached_property
    def null_chi2(self) -> float:
        return float(self.null.sum())

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In each channel, the scalar product of two sets of harmonics, weighted by its noise."""
        from pulsemorph.model.engines.harmonic_kernels import fill_chi2

        out = np.empty(len(first))
        fill_chi2(first, second, self.variance, out)
        return out
