"""Which channels make up each wider channel, in a band that may be uneven or have gaps."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ChannelGroups:
    """Channels in groups. `order` lists them group by group, and `starts` cuts that list."""

    order: np.ndarray
    starts: np.ndarray
    label: np.ndarray
    centres: np.ndarray

    def sum(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        return np.add.reduceat(values.take(self.order, axis), self.starts, axis)

    def mean(self, values: np.ndarray, weight: np.ndarray, axis: int = -1) -> np.ndarray:
        """The weighted mean. It ignores values of no weight, and is NaN where none has any."""
        values, weight = np.broadcast_arrays(values, weight)
        with np.errstate(invalid="ignore"):
            total = self.sum(np.where(weight > 0, values * weight, 0), axis)
            return np.asarray(total / self.sum(weight, axis))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """For each channel, the value of its group."""
        return values.take(self.label, -1)


def group_channels(freq: np.ndarray, spacing: np.ndarray, factor: int) -> ChannelGroups:
    """Groups that are all `factor` channels wide, counted up from the lowest frequency.

    Channels that are absent, in a gap or beyond the top, count as if they were there and masked.
    After a gap as wide as a group the count starts again. Groups descend if `freq` does.
    """
    order = np.argsort(freq)
    rising, spacing = freq[order], spacing[order]
    steps = np.rint(2 * np.diff(rising) / (spacing[1:] + spacing[:-1])).clip(1).astype(int)
    slots = np.zeros(freq.size, int)
    for index, step in enumerate(steps):
        after = slots[index] + step
        slots[index + 1] = after + -after % factor if step > factor else after
    _, group = np.unique(slots // factor, return_inverse=True)
    members = np.bincount(group)
    lacking = (factor - 1) / 2 - np.bincount(group, slots % factor) / members
    centres = (np.bincount(group, rising) + lacking * np.bincount(group, spacing)) / members
    if freq[0] > freq[-1]:
        order, group, centres = order[::-1], group[-1] - group[::-1], centres[::-1]
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    return ChannelGroups(order, starts, group[np.argsort(order)], centres)
