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
from pulsemorph.spectra.masking.cleaning import clean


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
        channels = self.channels
        if self.from_lowest and max(channels, default=0) < da.sizes["freq"]:
            channels = tuple(np.argsort(da["freq"].values)[list(channels)])
        return clean(da, auto=self.auto, mask=self.ranges or None, channels=channels or None)


def open_masked(path: PathLike, reading: Mapping[str, Any], masking: Masking) -> xr.DataArray:
    da = open_lazily(path, clean=masking.auto, **reading).load()
    return replace(masking, auto=False).apply(da)
