"""Lines, points and images, each styled for both backends."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
from contourpy import contour_generator
from numpy.typing import ArrayLike

from pulsemorph.plot.layout.panel_grid import Limits, panel, styled

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
INK, GREY, MASKED = "#222222", "#8c8c8c", "#bdbdbd"
RED, BLUE = "#d55e00", "#0072b2"
CYCLE = (BLUE, "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#6a3d9a", "#8c564b", "#999933")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

Axes = tuple[hv.Dimension, hv.Dimension]
_BOKEH_WIDTH = 1.5
_MATPLOTLIB_MARKERS = {"circle": "o", "inverted_triangle": "v", "x": "X", "square": "s"}
_SCALE_STEPS = 128
_SCALE_THICKNESS = 0.09


def line(
    axes: Axes,
    x: ArrayLike,
    y: ArrayLike,
    colour: str = INK,
    *,
    width: float = 0.9,
    dash: str = "solid",
    label: str = "",
) -> hv.Curve:
    """A NaN breaks the line, so that one element can draw many pieces."""
    curve = hv.Curve((np.asarray(x, float), np.asarray(y, float)), *axes, label=label)
    return styled(
        curve,
        {"color": colour, "line_width": _BOKEH_WIDTH * width, "line_dash": dash},
        {"color": colour, "linewidth": width, "linestyle": dash},
    )


def steps(edges: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outline of a histogram, as (positions, values)."""
    return np.repeat(edges, 2)[1:-1], np.repeat(values, 2)


def join_paths(pieces: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Several (point, 2) paths as one (x, y) pair for `line`."""
    gap = np.full((1, 2), np.nan)
    path = np.concatenate([gap[:0], *(part for piece in pieces for part in (piece, gap))])
    return path[:, 0], path[:, 1]


def segments(
    axes: Axes, x0: Any, y0: Any, x1: Any, y1: Any, colour: str = INK, **style: Any
) -> hv.Curve:
    """Straight pieces, such as error bars. The ends broadcast against each other."""
    ends = np.column_stack(np.broadcast_arrays(*np.atleast_1d(x0, y0, x1, y1, np.nan, np.nan)))
    return line(axes, ends[:, ::2].ravel(), ends[:, 1::2].ravel(), colour, width=0.6, **style)


def contour(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    level: float,
    colour: str = INK,
    **style: Any,
) -> hv.Curve:
    """Where `values`, which are (y, x), equal `level`."""
    pieces: Any = contour_generator(x, y, values, line_type="Separate").lines(level)
    return line(axes, *join_paths(pieces), colour, **style)


def points(
    axes: Axes,
    x: ArrayLike,
    y: ArrayLike,
    colour: str = INK,
    *,
    marker: str = "circle",
    size: float = 3.0,
    label: str = "",
    **hover: ArrayLike,
) -> hv.Scatter:
    """`size` is in points. Further keywords are columns that the mouse brings up."""
    scatter = hv.Scatter((x, y, *hover.values()), axes[0], [axes[1], *hover], label=label)
    return styled(
        scatter,
        {"color": colour, "marker": marker, "size": 1.8 * size, "tools": ["hover"]},
        {"color": colour, "marker": _MATPLOTLIB_MARKERS[marker], "s": size**2, "linewidth": 0},
    )


def image(
    axes: Axes,
    value: hv.Dimension,
    values: np.ndarray,
    extent: tuple[Limits, Limits],
    cmap: str,
    clim: Limits,
) -> hv.Image:
    """`values` are (y, x), both rising and evenly filling `extent`. NaN is grey."""
    (left, right), (bottom, top) = extent
    rows, columns = values.shape
    element = hv.Image(
        values[::-1].astype(np.float32),
        list(axes),
        value,
        bounds=(left, bottom, right, top),
        xdensity=columns / (right - left),
        ydensity=rows / (top - bottom),
    )
    shared = {"cmap": cmap, "clim": clim, "clipping_colors": {"NaN": MASKED}}
    return styled(element, shared | {"tools": ["hover"]}, shared | {"interpolation": "nearest"})


def blocks(axes: Axes, xlim: Limits, ranges: np.ndarray, colour: str = MASKED) -> hv.Rectangles:
    """Bands across `xlim`, one for each (low, high) row of `ranges`."""
    corners = [(xlim[0], low, xlim[1], high) for low, high in ranges]
    element = hv.Rectangles(corners, [*axes, "right", "top"])
    return styled(
        element, {"color": colour, "line_color": None}, {"facecolor": colour, "linewidth": 0}
    )


def colour_scale(
    value: hv.Dimension, cmap: str, clim: Limits, length: float, vertical: bool = False
) -> hv.Overlay:
    """A colour bar as a panel of its own, so that it takes no room from its image's frame."""
    ramp = np.interp(np.arange(_SCALE_STEPS) + 0.5, (0, _SCALE_STEPS), clim)[None, :]
    axes, unit = (value, hv.Dimension("scale")), (0.0, 1.0)
    if vertical:
        bar = image(axes[::-1], hv.Dimension("level"), ramp.T, (unit, clim), cmap, clim)
        size = (_SCALE_THICKNESS, length)
        frame = panel([bar], size, unit, clim, x=None, y="right", xaxis=None)
    else:
        bar = image(axes, hv.Dimension("level"), ramp, (clim, unit), cmap, clim)
        frame = panel([bar], (length, _SCALE_THICKNESS), clim, unit, y=None, yaxis=None)
    bar.opts(backend="bokeh", tools=[], default_tools=[])
    return frame.opts(backend="bokeh", default_tools=[], active_tools=[], shared_axes=False)


def axis_limits(*values: ArrayLike, pad: float = 0.06, log: bool = False) -> Limits:
    """Axis limits that hold all finite `values`, with some room to spare."""
    numbers = np.concatenate([np.ravel(np.asarray(part, float)) for part in values])
    numbers = np.log(numbers[numbers > 0]) if log else numbers
    numbers = numbers[np.isfinite(numbers)]
    low, high = (numbers.min(), numbers.max()) if numbers.size else (0.0, 1.0)
    room = pad * (high - low) or 0.05 * abs(high) or 0.5
    ends = np.array([low - room, high + room])
    low, high = np.exp(ends) if log else ends
    return float(low), float(high)
