"""The profile in each of several sub-bands, stacked, with the model over it."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pulsemorph.errors import ParameterError
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import (
    Axis,
    Panel,
)
from pulsemorph.plot.layout.displayed_spectrum import DisplayedSpectrum

_SNR_OF_EACH = 12.0
_FEWEST, _MOST = 2, 8
_SPACING = 1.1


def subband_profiles(displayed: DisplayedSpectrum, count: int | None) -> list[list[Any]]:
    """Sub-bands hold equal numbers of unmasked channels, and each is scaled to its own range."""
    live = np.flatnonzero(displayed.freq_axis.live)
    if count is None:
        count = min(int(np.clip((displayed.snr / _SNR_OF_EACH) ** 2, _FEWEST, _MOST)), len(live))
    if not isinstance(count, int | np.integer) or not 1 <= count <= len(live):
        raise ParameterError(
            f"n must be from 1 to {len(live)}, the number of unmasked channels, not {count!r}."
        )
    member = np.arange(len(live)) * count // len(live)
    rows = csr_array((np.ones(len(live)), (member, live)), (count, len(displayed.freq_axis.live)))
    data = displayed.pixels(displayed.data, rows)
    ranges = np.fmax.reduce(data, axis=1) - np.fmin(np.fmin.reduce(data, axis=1), 0)
    ranges, offsets = np.where(ranges > 0, ranges, 1)[:, None], _SPACING * np.arange(count)

    def stacked(profiles: np.ndarray) -> np.ndarray:
        return profiles / ranges + offsets[:, None]

    axes = (displayed.axis, Axis("subband", "Sub-band centre", unit="MHz"))
    traces = [np.column_stack(marks.steps(displayed.edges, row)) for row in stacked(data)]
    layers = [marks.line(axes, *marks.join_paths(traces), width=0.6, label="Data")]
    drawn = [stacked(data)]
    if displayed.model is not None:
        drawn.append(stacked(displayed.pixels(displayed.model, rows)))
        curves = [np.column_stack([displayed.centres, row]) for row in drawn[-1]]
        layers.append(marks.line(axes, *marks.join_paths(curves), marks.RED, label="Model"))
    centres = rows @ displayed.freq_axis.freq / rows.sum(axis=1)
    ticks = [(float(y), f"{freq:.4g}") for y, freq in zip(offsets, centres, strict=True)]
    xlim, size = (displayed.edges[0], displayed.edges[-1]), (3.0, max(1.8, 0.5 * count))
    legend = displayed.model is not None
    return [
        [
            Panel(
                layers, size, xlim, marks.axis_limits(*drawn, pad=0.03), yticks=ticks, legend=legend
            )
        ]
    ]
