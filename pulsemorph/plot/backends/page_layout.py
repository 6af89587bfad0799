"""Arranging matplotlib axes, each at its own size, as close as their labels allow."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import (
    AutoLocator,
    AutoMinorLocator,
    FuncFormatter,
    Locator,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
)

STYLE: Any = {
    "font.size": 8,
    "axes.labelsize": 8,
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "legend.fontsize": 7,
    "text.usetex": False,
    "text.parse_math": True,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}
# Legends go above the frame, where they hide no data.
LEGEND: Any = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1.0),
    "ncol": 7,
    "frameon": False,
    "columnspacing": 1.2,
    "handletextpad": 0.4,
    "handlelength": 1.5,
}
MARKERS = {"circle": "o", "x": "X", "square": "s", "diamond": "d"}
MARKERS |= {"triangle": "^", "inverted_triangle": "v"}
# All lengths are in inches.
_GAP = 0.07
_MARGIN = 0.06
_TITLE = 0.24
_TICK_SPACING = {"x": 0.45, "y": 0.35}
_CLEAR_OF_EDGE = {"x": 0.05, "y": 0.02}
_DIGIT, _LINE = 0.062, 0.15
_LABEL_GAP = 0.025

Cell = tuple[int, int]


def blank_figure() -> Figure:
    """One that pyplot does not know of."""
    figure = Figure(facecolor="white")
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    return figure


def lay_out(
    figure: Figure,
    axes: dict[Cell, Axes],
    sizes: dict[Cell, tuple[float, float]],
    bare: dict[Cell, tuple[bool, bool]],
    title: str,
) -> None:
    """Each argument is by (row, column). A `bare` x or y axis has ticks without labels."""
    rows, columns = zip(*axes, strict=True)
    for (row, column), one in axes.items():
        _style_axes(one, sizes[row, column], (rows.count(row) > 1, columns.count(column) > 1))
        for axis, is_bare in zip((one.xaxis, one.yaxis), bare[row, column], strict=True):
            if is_bare:
                axis.set_major_formatter(NullFormatter())
    _arrange(figure, axes, sizes, title)
    # Only now, because they take no room and would be measured again and again.
    for axis in (each for one in axes.values() for each in (one.xaxis, one.yaxis)):
        if isinstance(axis.get_major_locator(), _InnerTicks):
            axis.set_minor_locator(AutoMinorLocator())


class _InnerTicks(Locator):
    """Round ticks whose labels touch neither each other nor those of the next panel."""

    def __init__(self, length: float, name: str, crowded: bool, side_by_side: bool) -> None:
        self._length, self._side_by_side = length, side_by_side
        self._wanted = np.clip(length / _TICK_SPACING[name], 3, 7)
        self._margin = _CLEAR_OF_EDGE[name] / length if crowded else -1e-9

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Any:
        decade = 10 ** np.floor(np.log10(vmax - vmin))
        options: list[np.ndarray] = []
        for step in decade * np.array([10, 5, 2, 1, 0.5, 0.2, 0.1]):
            ticks = step * np.arange(np.floor(vmin / step), np.ceil(vmax / step) + 1)
            place = (ticks - vmin) / (vmax - vmin)
            ticks = ticks[(place >= self._margin) & (place <= 1 - self._margin)]
            decimals = max(0, -int(np.floor(np.log10(step) + 1e-9)))
            digits = max((len(f"{tick:.{decimals}f}") for tick in ticks), default=0)
            room = _DIGIT * (digits + 1.5) if self._side_by_side else _LINE
            if not options or step / (vmax - vmin) * self._length > room:
                options.append(ticks)
        return min(options, key=lambda ticks: abs(np.log((len(ticks) or 0.1) / self._wanted)))


def _style_axes(axes: Axes, size: tuple[float, float], crowded: tuple[bool, bool]) -> None:
    axes.set_aspect("auto")
    axes.spines[:].set_visible(True)
    axes.tick_params(which="both", direction="out", width=0.6, labelsize=7, pad=2)
    axes.tick_params(which="major", length=3)
    axes.tick_params(which="minor", length=1.5, width=0.4)
    for name, length, close in zip("xy", size, crowded, strict=True):
        axis = getattr(axes, f"{name}axis")
        if axis.get_scale() == "log":
            _plain_logarithms(axis)
        elif isinstance(axis.get_major_locator(), AutoLocator):
            level = name == "x" and not axis.get_major_ticks(1)[0].label1.get_rotation()
            axis.set_major_locator(_InnerTicks(length, name, close, level))
            formatter = ScalarFormatter(useOffset=False)
            formatter.set_powerlimits((-7, 8))
            axis.set_major_formatter(formatter)


def _plain_logarithms(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    if high / low < 5:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _arrange(
    figure: Figure, axes: dict[Cell, Axes], sizes: dict[Cell, tuple[float, float]], title: str
) -> None:
    """Put the panels as close as their labels allow, and fit the figure around them."""
    figure.set_size_inches(1, 1)
    across, down = {}, {}
    for (row, column), one in axes.items():
        width, height = sizes[row, column]
        one.set_position((0, 0, width, height))
        box = one.get_tightbbox().transformed(figure.dpi_scale_trans.inverted())  # type: ignore[union-attr]
        across[column, row] = (-box.x0, width, box.x1 - width)
        down[row, column] = (box.y1 - height, height, -box.y0)
    (lefts, width), (tops, height) = _positions(across), _positions(down)
    spare = 0.0
    if title:
        text = figure.text(0.5, 1, title, ha="center", va="top", fontsize=9)
        spare = max(0.0, text.get_window_extent().width / figure.dpi + 2 * _MARGIN - width)
        text.set_y(1 - _MARGIN / (height + _TITLE))
    width, full = width + spare, height + _TITLE * bool(title)
    figure.set_size_inches(width, full)
    for (row, column), one in axes.items():
        w, h = sizes[row, column]
        left, bottom = lefts[column] + spare / 2, height - tops[row] - h
        one.set_position((left / width, bottom / full, w / width, h / full))
    _align_labels([one for (_, column), one in axes.items() if column == 0], "y")
    last = max(row for row, _ in axes)
    _align_labels([one for (row, _), one in axes.items() if row == last], "x")


def _align_labels(axes: list[Axes], name: str) -> None:
    """Move the labels of the left column or the bottom row out to the farthest of them."""
    across = int(name == "x")
    pairs = [(one, getattr(one, f"{name}axis")) for one in axes]
    pairs = [(one, axis) for one, axis in pairs if axis.get_visible() and axis.get_label_text()]
    for _, axis in pairs:
        axis.get_tightbbox()  # places the label, in pixels
    places = [axis.label.get_position()[across] for _, axis in pairs]
    for one, axis in pairs:
        place = one.transAxes.inverted().transform((min(places),) * 2)[across]
        axis.set_label_coords(*((0.5, place) if across else (place, 0.5)))


def _positions(extents: dict[Cell, tuple[float, float, float]]) -> tuple[dict[int, float], float]:
    """Where each column starts, and the total length, or the same for rows.

    `extents` maps (column, row) to the lengths of the labels before, the frame, and those after.
    """
    starts: dict[int, float] = {}
    reached: dict[int, float] = {}
    frames_end = 0.0
    for place in sorted({place for place, _ in extents}):
        line = {lane: extent for (at, lane), extent in extents.items() if at == place}
        needs = (reached.get(lane, 0.0) + before for lane, (before, _, _) in line.items())
        starts[place] = max(frames_end + _GAP, max(needs) + (_LABEL_GAP if starts else _MARGIN))
        frames_end = starts[place] + max(length for _, length, _ in line.values())
        for lane, (_, length, after) in line.items():
            reached[lane] = starts[place] + length + after
    return starts, max(reached.values()) + _MARGIN
