"""Reading a file and masking it, as the command line and a track both do."""

import operator
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.io.common.base import PathLike
from pulsemorph.io.opening import open_lazily
from pulsemorph.io.text.masks import Channels
from pulsemorph.spectra.batches import ordered_like, per_channel
from pulsemorph.spectra.contract import standardise, values_of
from pulsemorph.spectra.masking.cleaning import masked

_BARE = {
    False: "The mask's bare numbers are counted in file order, from the highest frequency. Put "
    "'-ignorechan' before them to count from the lowest, as PRESTO does, or 'channels' to agree.",
    True: "The mask's bare numbers are counted from the lowest frequency, as PRESTO's are. Put "
    "'channels' before them to count in file order, from the highest, or '-ignorechan' to agree.",
}


@dataclass(frozen=True)
class Masking:
    auto: bool = True
    ranges: tuple[tuple[float, float], ...] = ()
    channels: tuple[int, ...] = ()
    # The rest are as in `Channels`.
    from_lowest: bool = False
    is_bare: bool = False
    open_runs: tuple[tuple[int, int], ...] = ()
    overlapping: tuple[tuple[float, float], ...] = ()
    edge: float = 0.0

    @classmethod
    def of(cls, clean: bool, mask: ArrayLike | None, channels: ArrayLike | None) -> Self:
        try:
            pairs = np.reshape(np.array(() if mask is None else mask, float), (-1, 2)).tolist()
            indices = tuple(map(operator.index, np.ravel(() if channels is None else channels)))
        except (TypeError, ValueError):
            raise ParameterError(
                "mask must be (low, high) ranges in MHz, and channels must be whole numbers."
            ) from None
        listed = vars(channels) if isinstance(channels, Channels) else {}
        return cls(bool(clean), tuple(map(tuple, pairs)), indices, **listed)

    @property
    def names_channels(self) -> bool:
        return bool(self.ranges or self.channels or self.open_runs or self.edge)

    def apply(self, da: xr.DataArray) -> xr.DataArray:
        if not (self.auto or self.names_channels):
            return da
        return ordered_like(self.on_standard(standardise(da)), da)

    def on_standard(self, spectrum: xr.DataArray) -> xr.DataArray:
        freq = values_of(spectrum, "freq")
        channels = [*self.channels]
        for first, step in self.open_runs:
            channels += range(first, max(freq.size, first + 1), step)
        if self.from_lowest and max(channels, default=0) < freq.size:
            channels = np.argsort(freq)[channels].tolist()
        if self.is_bare and freq[0] > freq[-1]:
            warnings.warn(_BARE[self.from_lowest], PulsemorphWarning, stacklevel=2)
        # PSRCHIVE counts them in single precision.
        count = int(np.float32(freq.size) * np.float32(self.edge))
        channels += [*range(count), *range(freq.size - count, freq.size)]
        ranges = [*self.ranges]
        if self.overlapping:
            half = per_channel(spectrum, "channel_width").values.reshape(-1, freq.size)[0] / 2
        for low, high in self.overlapping:
            above = freq - half <= high if low == high else freq - half < high
            if (touched := np.flatnonzero(above & (freq + half > low))).size:
                channels += touched.tolist()
                ranges = [pair for pair in ranges if tuple(pair) != (low, high)]
        return masked(spectrum, self.auto, ranges or None, channels or None)


def open_masked(path: PathLike, reading: Mapping[str, Any], masking: Masking) -> xr.DataArray:
    """A standard spectrum, for which the file is opened once and the coordinates checked once."""
    da = open_lazily(path, at_once=True, clean=masking.auto, **reading).load()
    if masking.names_channels:
        return replace(masking, auto=False).on_standard(da)
    return da
