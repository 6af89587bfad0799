"""Reading a file and masking it, as the command line and a track both do."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.errors import ParameterError
from pulsemorph.io.common.base import PathLike
from pulsemorph.io.opening import open_lazily
from pulsemorph.io.text.masks import ChannelsFromLowest
from pulsemorph.spectra.batches import ordered_like
from pulsemorph.spectra.contract import standardise, values_of
from pulsemorph.spectra.masking.cleaning import masked


@dataclass(frozen=True)
class Masking:
    auto: bool = True
    ranges: tuple[tuple[float, float], ...] = ()
    channels: tuple[int, ...] = ()
    from_lowest: bool = False  # whether the channels count by frequency, not in file order

    @classmethod
    def of(cls, clean: bool, mask: ArrayLike | None, channels: ArrayLike | None) -> Self:
        try:
            pairs = np.reshape(np.array(() if mask is None else mask, float), (-1, 2)).tolist()
            indices = map(operator.index, np.ravel(() if channels is None else channels))
            from_lowest = isinstance(channels, ChannelsFromLowest)
            return cls(bool(clean), tuple(map(tuple, pairs)), tuple(indices), from_lowest)
        except (TypeError, ValueError):
            raise ParameterError(
                "mask must be (low, high) ranges in MHz, and channels must be whole numbers."
            ) from None

    def apply(self, da: xr.DataArray) -> xr.DataArray:
        if not (self.auto or self.ranges or self.channels):
            return da
        return ordered_like(self.on_standard(standardise(da)), da)

    def on_standard(self, spectrum: xr.DataArray) -> xr.DataArray:
        channels = self.channels
        if self.from_lowest and max(channels, default=0) < spectrum.sizes["freq"]:
            channels = tuple(np.argsort(values_of(spectrum, "freq"))[list(channels)])
        return masked(spectrum, self.auto, self.ranges or None, channels or None)


def open_masked(path: PathLike, reading: Mapping[str, Any], masking: Masking) -> xr.DataArray:
    """A standard spectrum, for which the file is opened once and the coordinates checked once."""
    da = open_lazily(path, at_once=True, clean=masking.auto, **reading).load()
    if masking.ranges or masking.channels:
        return replace(masking, auto=False).on_standard(da)
    return da
