"""Drawing a grid of panels with Bokeh."""

import math
from typing import Any

from bokeh.models import (
    BasicTicker,
    BasicTickFormatter,
    BoxSelectTool,
    CustomJSTickFormatter,
    FixedTicker,
    GridPlot,
    LogAxis,
)
from holoviews.plotting.bokeh import LayoutPlot

# In pixels.
_BOTTOM_LABELS, _SLANTED_LABELS, _TITLE = 48, 68, 28
_CHARACTER, _LINE, _TICKS = 6.6, 16, 30
_TICK_SPACING = 100
_ONE_TWO_FIVE = [digit * 10.0**power for power in range(-6, 7) for digit in (1, 2, 5)]
_PLAIN_NUMBER = "return Number(tick.toPrecision(6)).toString()"


class BokehGridPlot(LayoutPlot):
    def initialize_plot(self, *args: Any, **kwargs: Any) -> Any:
        layout = super().initialize_plot(*args, **kwargs)
        for grid in layout.select({"type": GridPlot}):
            grid.toolbar.update(logo=None, active_drag=_dragging(grid.toolbar))
            cells = [cell for cell in grid.children if hasattr(cell[0], "frame_width")]
            for figure, _, _ in cells:
                _style_axes(figure)
            _align(cells)
        return layout


def keep_style(plot: Any, _: Any) -> None:
    """A hook for a panel that changes, because HoloViews then resets its borders and labels."""
    for tag in plot.state.tags:
        if isinstance(tag, dict) and "borders" in tag:
            _style_axes(plot.state)
            plot.state.update(**tag["borders"])


def _dragging(toolbar: Any) -> Any:
    """The panels share one toolbar. If any of them can select, dragging does that."""
    for tool in toolbar.tools:
        if isinstance(getattr(tool, "tools", [tool])[0], BoxSelectTool):
            return tool
    return "auto"


def _style_axes(figure: Any) -> None:
    figure.update(outline_line_color="#444444", sizing_mode=None, output_backend="canvas")
    if _CHARACTER * len(figure.yaxis[0].axis_label or "") > figure.frame_height:
        figure.yaxis[0].axis_label = figure.yaxis[0].axis_label.replace(" (", "\n(")
    sizes = (figure.frame_width, figure.frame_height)
    axes, ranges = (figure.xaxis[0], figure.yaxis[0]), (figure.x_range, figure.y_range)
    for axis, extent, pixels in zip(axes, ranges, sizes, strict=True):
        axis.axis_label_text_font_style = "normal"
        if isinstance(axis, LogAxis):
            axis.update(formatter=CustomJSTickFormatter(code=_PLAIN_NUMBER))
            if 5 < extent.end / extent.start < 300:
                # Bokeh would space these ticks linearly, and leave the low end without any.
                axis.update(ticker=FixedTicker(ticks=_ONE_TWO_FIVE))
        if type(axis.ticker) is BasicTicker and pixels:
            axis.ticker.desired_num_ticks = min(8, 2 + pixels // _TICK_SPACING)
        if isinstance(axis.formatter, BasicTickFormatter):
            axis.formatter.update(power_limit_low=-7, power_limit_high=8)


def _align(cells: list[tuple[Any, int, int]]) -> None:
    """Line the frames up by their borders: Bokeh's own alignment clips a frame of fixed size."""
    titled = {row for figure, row, _ in cells if figure.title and figure.title.text}
    last = max(row for _, row, _ in cells)
    left = max(_left_labels(figure) for figure, _, column in cells if column == 0)
    for figure, row, column in cells:
        figure.frame_align = False
        if column == 0:
            figure.min_border_left = left
        if row in titled:
            figure.min_border_top = _TITLE
        if row == last:
            slanted = figure.xaxis[0].major_label_orientation not in ("horizontal", 0)
            figure.min_border_bottom = _SLANTED_LABELS if slanted else _BOTTOM_LABELS
        names = "min_border_left", "min_border_top", "min_border_bottom"
        figure.tags = [*figure.tags, {"borders": {name: getattr(figure, name) for name in names}}]


def _left_labels(figure: Any) -> int:
    """The pixels that a y axis needs for its label and for the digits of its ticks."""
    low, high = figure.y_range.start, figure.y_range.end
    step = low if isinstance(figure.yaxis[0], LogAxis) else (high - low) / 5
    decimals = max(0, -math.floor(math.log10(step))) if step > 0 else 0
    digits = max(len(f"{end:.{decimals}f}") for end in (low, high))
    lines = 1 + (figure.yaxis[0].axis_label or "").count("\n")
    return round(_TICKS + _LINE * lines + _CHARACTER * max(digits, 4))
