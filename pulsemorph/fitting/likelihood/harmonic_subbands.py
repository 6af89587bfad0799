"""A spectrum's harmonics in a few dozen sub-bands, and their white level."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pulsemorph.fitting.likelihood.subbands import BANDS
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.fourier import Harmonics
from pulsemorph.noise.correlated import fast_level, power_of


@lru_cache(maxsize=1)
def white_levels(spectrum: Harmonics) -> np.ndarray:
    """Each channel's variance in the fast harmonics, and never 0."""
    power = power_of(spectrum.values)
    return np.asarray(fast_level(power) + 1e-12 * power.mean(axis=1))


def in_subbands(spectrum: Harmonics, dm: float, bands: int = BANDS) -> Harmonics:
    """A copy in sub-bands, inside which the channels are aligned for this DM.

    A sub-band stands for a typical one of its channels, with the same smearing, at the mean
    frequency of its signal. It has the gaps that most of its channels have.
    """
    grid = spectrum.grid
    if len(grid.freq) <= bands:
        return spectrum
    edges = np.geomspace(grid.freq[0], grid.freq[-1], bands + 1)[1:-1]
    _, firsts, band = np.unique(
        np.searchsorted(edges, grid.freq), return_index=True, return_inverse=True
    )

    def shares(weight: np.ndarray) -> np.ndarray:
        return np.asarray(weight / np.add.reduceat(weight, firsts)[band])

    def mean(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values * shares(weight), firsts)

    turns = grid.delay(dm, grid.centre) / grid.span
    aligned = fourier.with_delay(spectrum.values, -turns)
    power = np.vecdot(aligned.view(float), aligned.view(float))
    # A channel counts for less by what it holds besides the pulse that its sub-band shows.
    shown = fourier.sum_in_bands(aligned, shares(1 / power), band)
    rows = zip(np.split(aligned.view(float), firsts[1:]), shown.view(float), strict=True)
    along = np.concatenate([channels @ pulse for channels, pulse in rows])
    size = np.vecdot(shown, shown).real[band] + 1e-300
    white = 2 * spectrum.count * white_levels(spectrum)
    weight = 1 / np.maximum(power - along**2 / size, white)
    signal = weight * np.maximum(along / size, 0.01)
    freq = mean(grid.freq, signal)
    spread = grid.constant * np.sqrt(mean((grid.freq**-2 - freq[band] ** -2) ** 2, signal))
    zeros = np.zeros(len(freq))
    start = zeros + grid.start[0]
    small = replace(grid, freq=freq, width=mean(grid.width, weight), start=start, blur=zeros)
    values = fourier.sum_in_bands(aligned, shares(weight), band)
    values *= fourier.delayed(small.delay(dm, grid.centre) / grid.span, spectrum.count)
    variance = spectrum.given_variance
    if variance is not None:
        variance = mean(variance * shares(weight), weight)
    present = spectrum.present
    if present is not None:
        present = np.add.reduceat(present * shares(weight)[:, None], firsts) > 0.5
        present = None if present.all() else present
    return Harmonics(small, values, variance, dm, spread, present)
