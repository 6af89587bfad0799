"""From a labelled Stokes spectrum to the plain records of the core."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.model.grid import Grid
from pulsemorph.model.labelled import grid_of
from pulsemorph.noise.white import estimate_noise
from pulsemorph.polarisation.core.intensity import Propagation
from pulsemorph.polarisation.core.projection import Channels, Observation
from pulsemorph.spectra.contract import band_centre, values_of

_FEWEST_CHANNELS = 3


@dataclass(frozen=True, eq=False)
class LiveChannels:
    """The channels of a standard Stokes spectrum that hold data, in rising frequency."""

    index: np.ndarray
    grid: Grid
    values: np.ndarray
    noise: np.ndarray
    channels: Channels

    @classmethod
    def of(cls, da: xr.DataArray, usable: np.ndarray | None = None) -> Self:
        grid = grid_of(da)
        index = np.argsort(grid.freq)
        values = da.values
        live = ~np.isnan(values).all(axis=2).any(axis=0)
        index = index[(live if usable is None else live & usable)[index]]
        values = values[:, index]
        noise = _noise(values) if len(index) else np.empty((3, 0))
        if not (known := (noise > 0).all(axis=0)).all():
            index, values, noise = index[known], values[:, known], noise[:, known]
        if len(index) < _FEWEST_CHANNELS:
            raise SpectrumError(
                f"An RM needs at least {_FEWEST_CHANNELS} channels with data, and this spectrum "
                f"has {len(index)}. Use a file whose channels have not been averaged or masked."
            )
        grid = grid.channels(index)
        if not (grid.width > 0).all():
            raise SpectrumError("The channels' width limits the RM. Give a positive channel_width.")
        align = float(values_of(da, "align_freq")) if "align_freq" in da.coords else np.nan
        removed, coherent = (float(values_of(da, name)) for name in ("rm_removed", "rm_coherent"))
        channels = Channels.of(grid, removed, coherent, align if align > 0 else band_centre(da))
        return cls(index, grid, filled(values, grid.samples), noise, channels)

    def observation(self, propagation: Propagation, shapes: np.ndarray) -> Observation:
        return Observation(self.values, self.noise, self.channels, propagation, shapes)


def filled(values: np.ndarray, samples: int) -> np.ndarray:
    """With the channel's median in masked samples, and in any part of a turn that is missing."""
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    if missing := samples - values.shape[-1]:
        values = np.pad(values, [(0, 0), (0, 0), (0, missing)], constant_values=np.nan)
    if (gaps := ~np.isfinite(values)).any():
        values, rows = np.where(gaps, np.nan, values), gaps.any(axis=-1)
        level = np.nanmedian(values[rows], axis=-1, keepdims=True)
        values[rows] = np.where(gaps[rows], level, values[rows])
    return values


def _noise(values: np.ndarray) -> np.ndarray:
    """Of I, of Q and U together, and of V. A parameter that is constant is given that of I."""
    each = np.array([estimate_noise(plane) for plane in values])
    i, q, u, v = np.where(each > 0, each, each[0])
    return np.array([i, np.sqrt((q**2 + u**2) / 2), v])
