"""The profile in each of several sub-bands, stacked, with the model over it."""

from typing import Any

import holoviews as hv
import numpy as np
from scipy.sparse import csr_array

from pulsemorph.errors import ParameterError
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.scene import Scene
from pulsemorph.plot.layout.sheet import panel

_SNR_OF_EACH = 12.0
_FEWEST, _MOST = 2, 8
_SPACING = 1.1


def subband_profiles(scene: Scene, count: int | None) -> list[list[Any]]:
    """Sub-bands hold equal numbers of unmasked channels, and each is scaled to its own range."""
    live = np.flatnonzero(scene.band.live)
    if count is None:
        count = min(int(np.clip((scene.snr / _SNR_OF_EACH) ** 2, _FEWEST, _MOST)), len(live))
    if not isinstance(count, int | np.integer) or not 1 <= count <= len(live):
        raise ParameterError(
            f"n must be from 1 to {len(live)}, the number of unmasked channels, not {count!r}."
        )
    member = np.arange(len(live)) * count // len(live)
    rows = csr_array((np.ones(len(live)), (member, live)), (count, len(scene.band.live)))
    data = scene.pixels(scene.data, rows)
    ranges = np.fmax.reduce(data, axis=1) - np.fmin(np.fmin.reduce(data, axis=1), 0)
    ranges, offsets = np.where(ranges > 0, ranges, 1)[:, None], _SPACING * np.arange(count)

    def stacked(profiles: np.ndarray) -> np.ndarray:
        return profiles / ranges + offsets[:, None]

    axes = (scene.axis, hv.Dimension("subband", label="Sub-band centre", unit="MHz"))
    traces = [np.column_stack(marks.steps(scene.edges, row)) for row in stacked(data)]
    layers = [marks.line(axes, *marks.joined(traces), width=0.6, label="Data")]
    drawn = [stacked(data)]
    if scene.model is not None:
        drawn.append(stacked(scene.pixels(scene.model, rows)))
        curves = [np.column_stack([scene.centres, row]) for row in drawn[-1]]
        layers.append(marks.line(axes, *marks.joined(curves), marks.RED, label="Model"))
    centres = rows @ scene.band.freq / rows.sum(axis=1)
    ticks = [(float(y), f"{freq:.4g}") for y, freq in zip(offsets, centres, strict=True)]
    xlim, size = (scene.edges[0], scene.edges[-1]), (3.0, max(1.8, 0.5 * count))
    legend = scene.model is not None
    return [[panel(layers, size, xlim, marks.span(*drawn, pad=0.03), yticks=ticks, legend=legend)]]
