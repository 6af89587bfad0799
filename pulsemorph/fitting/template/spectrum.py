"""From a labelled spectrum to the harmonics that a template is fitted to."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.solve.problem import rising
from pulsemorph.fitting.solve.subbands import BANDS
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.fourier import Harmonics
from pulsemorph.model.labelled import grid_of, per_channel
from pulsemorph.noise.correlated import fast_level, power_of
from pulsemorph.spectra.contract import check_band, values_of

_LEAST_BINS = 16
_SIGMAS = 5.0
_HARMLESS = 0.5  # a mean excess that raises the variance of a pulse in five harmonics by 10%


def obstacle(da: xr.DataArray) -> str | None:
    """Why this standardised spectrum has no harmonics to fit, if it has none."""
    if "phase" not in da.dims:
        return "it is not folded"
    if da.sizes["phase"] < _LEAST_BINS:
        return f"it has fewer than {_LEAST_BINS} bins"
    present = np.isfinite(da.values)
    whole_turn = round(1 / float(np.diff(values_of(da, "phase")).mean())) == da.sizes["phase"]
    if not whole_turn or present.all(axis=1).sum() < present.any(axis=1).sum() / 2:
        return "part of the turn is missing in most channels"
    return None


def harmonics_of(da: xr.DataArray) -> tuple[Harmonics, np.ndarray]:
    """The harmonics of the whole, varying channels in rising order, and which of all those are."""
    check_band(da)
    order = rising(da)
    values, noise = da.values[order], per_channel(da, "noise", np.nan)[order]
    with np.errstate(invalid="ignore"):
        spread = values.max(axis=1).astype(float) - values.min(axis=1)
    given = not np.isnan(noise).all()
    live = np.isfinite(spread) & (spread > 0) & (noise > 0 if given else True)
    if not live.any():
        raise SpectrumError(
            "Nothing to fit: all the data are masked (NaN), or constant in every channel. "
            "Check the masks and the noise coordinate."
        )
    grid = grid_of(da).channels(order).channels(live)
    return Harmonics.of(grid, values[live], noise[live] if given else None), live


@lru_cache(maxsize=1)
def white_levels(spectrum: Harmonics) -> np.ndarray:
    """Each channel's variance in the fast harmonics, and never 0."""
    power = power_of(spectrum.values)
    return np.asarray(fast_level(power) + 1e-12 * power.mean(axis=1))


def in_subbands(spectrum: Harmonics, dm: float) -> Harmonics:
    """A copy in a few dozen sub-bands, inside which the channels are aligned for this DM.

    A sub-band stands for a typical one of its channels, with the same smearing, at the mean
    frequency of its signal.
    """
    return subbands_and_evenness(spectrum, dm)[0] if len(spectrum.grid.freq) > BANDS else spectrum


def subbands_and_evenness(spectrum: Harmonics, dm: float) -> tuple[Harmonics, bool]:
    """The sub-bands, and whether they hide no channels that are far from white."""
    grid = spectrum.grid
    edges = np.geomspace(grid.freq[0], grid.freq[-1], BANDS + 1)[1:-1]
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
    bands = replace(grid, freq=freq, width=mean(grid.width, weight), start=zeros, blur=zeros)
    values = fourier.sum_in_bands(aligned, shares(weight), band)
    values *= fourier.delayed(bands.delay(dm, grid.centre) / grid.span, spectrum.count)
    variance = spectrum.given_variance
    if variance is not None:
        variance = mean(variance * shares(weight), weight)
    # In units of the white power in one harmonic.
    excess = spectrum.count * (1 / (weight * white + 1e-300) - 1)
    hidden = np.mean(excess * (excess > _SIGMAS * np.sqrt(2 * spectrum.count)))
    return Harmonics(bands, values, variance, dm, spread), bool(hidden < _HARMLESS)
