"""Channels of any spacing, gathered into the even rows of an image."""

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from pulsemorph.plot.layout.description import (
    Limits,
)

_FINEST = 2**15
_MOST_ROWS = 1024
_MASK_RESOLUTION = 512


class FrequencyAxis:
    """The channels of a standardised spectrum, in rising order, of which `live` hold data."""

    def __init__(self, da: xr.DataArray, live: np.ndarray) -> None:
        self.freq, self.live = da["freq"].values, live
        spacing = np.diff(self.freq)
        width = np.median(spacing) if spacing.size else float(da["channel_width"].max()) or 1.0
        self.width = max(width, np.ptp(self.freq) / _FINEST)
        self.limits: Limits = (self.freq[0] - self.width / 2, self.freq[-1] + self.width / 2)
        self.even_channel_count = round((self.limits[1] - self.limits[0]) / self.width)

    def rows(self, channels: int) -> csr_array:
        """Which live channels (columns) lie in each row, for rows about `channels` high."""
        count = int(np.clip(round(self.even_channel_count / channels), 1, _MOST_ROWS))
        edges = np.linspace(*self.limits, count + 1)
        row, channel = np.searchsorted(edges, self.freq) - 1, np.arange(len(self.freq))
        # Uneven channels can leave a row with no centre in it, though it is no gap in the band.
        empty = np.setdiff1d(np.arange(count), row)
        centres = (edges[empty] + edges[empty + 1]) / 2
        nearest = np.rint(np.interp(centres, self.freq, channel)).astype(int)
        covered = abs(self.freq[nearest] - centres) < 0.75 * self.width
        row, channel = np.append(row, empty[covered]), np.append(channel, nearest[covered])
        return csr_array((self.live[channel] * 1.0, (row, channel)), (count, len(self.freq)))

    def masked(self) -> np.ndarray:
        """(low, high) of each stretch without data that is wide enough to be seen."""
        dead = self.rows(-(-self.even_channel_count // _MASK_RESOLUTION)).sum(axis=1) == 0
        edges = np.linspace(*self.limits, len(dead) + 1)
        return edges[np.flatnonzero(np.diff(dead, prepend=False, append=False))].reshape(-1, 2)
