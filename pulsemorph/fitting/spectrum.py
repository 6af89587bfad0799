"""One spectrum without its labels. It is checked here, and nothing inside a fit checks it again."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError, SpectrumError
from pulsemorph.model.engines.fourier import Harmonics
from pulsemorph.model.grid import Grid
from pulsemorph.model.labelled import grid_of, per_channel
from pulsemorph.noise.blanked import without_blanked
from pulsemorph.spectra.contract import band_centre, batch_dims, check_band, standardise, values_of

NOTHING_TO_FIT = (
    "Nothing to fit: all the data are masked (NaN), or constant in every channel. "
    "Check the masks and the noise coordinate."
)
_LEAST_BINS = 16


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The channels are in rising order."""

    values: Any  # (channel, sample), as a NumPy or a dask array
    grid: Grid
    noise: np.ndarray | None  # each channel's standard deviation, if it is known
    centre: float  # of the band
    labelled: xr.DataArray  # for its metadata, and to label a result

    @classmethod
    def of(cls, da: xr.DataArray) -> Self:
        """From one standardised spectrum."""
        check_band(da)
        order = rising(da)
        # In a batch, the coordinate is NaN for those spectra that came without it.
        noise = per_channel(da, "noise", np.nan)[order]
        known = None if np.isnan(noise).all() else noise
        return cls(da.data[order], grid_of(da).channels(order), known, band_centre(da), da)

    def number(self, name: str, default: float = np.nan) -> float:
        """A coordinate that has one value."""
        variable = self.labelled.coords.variables.get(name)
        return default if variable is None else float(variable.values)

    def loaded(self) -> Self:
        return replace(self, values=np.asarray(self.values))

    def channels(self, which: np.ndarray) -> Self:
        noise = None if self.noise is None else self.noise[which]
        return replace(self, values=self.values[which], grid=self.grid.channels(which), noise=noise)

    def smeared_at(self, dm_coherent: float) -> Self:
        return replace(self, grid=replace(self.grid, dm_coherent=dm_coherent))

    def harmonics(self) -> tuple[Harmonics, np.ndarray]:
        """Those of the channels that vary, and which channels those are."""
        values = without_blanked(np.asarray(self.values))
        live = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        if self.noise is not None:
            live &= self.noise > 0
        if not live.any():
            raise SpectrumError(NOTHING_TO_FIT)
        noise = None if self.noise is None else self.noise[live]
        return Harmonics.of(self.grid.channels(live), values[live], noise), live


def obstacle(grid: Grid) -> str | None:
    """Why data on this grid can have no template, if they cannot."""
    if not grid.folded:
        return "it is not folded"
    return None if has_harmonics(grid) else f"it has fewer than {_LEAST_BINS} bins"


def has_harmonics(grid: Grid) -> bool:
    return grid.samples >= _LEAST_BINS


def one_spectrum(da: xr.DataArray) -> xr.DataArray:
    da = standardise(da)
    if dims := batch_dims(da):
        raise ParameterError(f"This needs one spectrum. Select one along {dims} with da.isel(...).")
    return da


def rising(da: xr.DataArray) -> slice | np.ndarray:
    """The indexer that sorts the channels; a slice where that will do, so nothing is copied."""
    steps = np.diff(values_of(da, "freq"))
    if (steps > 0).all() or (steps < 0).all():
        return slice(None, None, -1 if (steps < 0).any() else 1)
    return np.argsort(values_of(da, "freq"))
