"""Lines, points and images, in the colours of all figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from contourpy import contour_generator
from numpy.typing import ArrayLike

from pulsemorph.plot.layout.description import Axes, Axis, Image, Limits, Line, Panel, Points

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
INK, GREY, MASKED = "#222222", "#8c8c8c", "#bdbdbd"
RED, BLUE = "#d55e00", "#0072b2"
CYCLE = (BLUE, "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#6a3d9a", "#8c564b", "#999933")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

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
) -> Line:
    """A NaN breaks the line, so that one element can draw many pieces."""
    return Line(axes, np.asarray(x, float), np.asarray(y, float), colour, width, dash, label)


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
) -> Line:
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
) -> Line:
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
) -> Points:
    """`size` is in points. Further keywords are columns that the mouse brings up."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    return Points(axes, x, y, colour, marker, size, label, hover)


def colour_scale(
    value: Axis, cmap: str, clim: Limits, length: float, vertical: bool = False
) -> Panel:
    """A colour bar as a panel of its own, so that it takes no room from its image's frame."""
    ramp = np.interp(np.arange(_SCALE_STEPS) + 0.5, (0, _SCALE_STEPS), clim)[None, :]
    axes, level, unit = (value, Axis("scale", "scale")), Axis("level", "level"), (0.0, 1.0)
    if vertical:
        bar = Image(axes[::-1], level, ramp.T, (unit, clim), cmap, clim)
        size = (_SCALE_THICKNESS, length)
        return Panel([bar], size, unit, clim, x="hidden", y="right", interactive=False)
    bar = Image(axes, level, ramp, (clim, unit), cmap, clim)
    return Panel([bar], (length, _SCALE_THICKNESS), clim, unit, y="hidden", interactive=False)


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
