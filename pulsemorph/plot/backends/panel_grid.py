"""A figure as a HoloViews layout, which looks the same in Bokeh and in matplotlib."""

import sys
from functools import singledispatch
from typing import Any

import holoviews as hv
import numpy as np

# The backend that is imported first becomes HoloViews' current one, and that should be Bokeh.
from pulsemorph.plot.backends.bokeh_backend import BokehGridPlot
from pulsemorph.plot.backends.holoviews_internals import notebook_extension_is_loaded
from pulsemorph.plot.backends.matplotlib_backend import MatplotlibGridPlot
from pulsemorph.plot.backends.page_layout import LEGEND, MARKERS
from pulsemorph.plot.layout import description as plan
from pulsemorph.plot.layout.marks import MASKED
from pulsemorph.plot.layout.text import as_html, as_matplotlib, as_title

# The widest figure must fit beside JupyterLab's file browser in a window of 1280 pixels.
PIXELS_PER_INCH = 100
_BOKEH_WIDTH = 1.5
_LEGEND_COLUMNS = 5

# Legends go above the frame, where they hide no data.
_BOKEH_LEGEND = {
    "padding": 0,
    "margin": 2,
    "spacing": 12,
    "border_line_alpha": 0,
    "background_fill_alpha": 0,
}


class PanelGrid(hv.Layout):
    """A HoloViews layout that a notebook shows without a call to `hv.extension`."""

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        prepare_notebook()
        return super()._repr_mimebundle_(include, exclude)

    def __add__(self, other: Any) -> hv.Layout:
        """A plain layout of the panels. HoloViews would nest a subclass, and fail to draw it."""
        more = list(other) if isinstance(other, hv.Layout) else [other]
        return hv.Layout([*self, *more]).cols(self.shape[1])


hv.Store.register({PanelGrid: BokehGridPlot}, "bokeh")
hv.Store.register({PanelGrid: MatplotlibGridPlot}, "matplotlib")


def prepare_notebook() -> None:
    """Load Bokeh into the running notebook, if there is one and the user has not done so."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and not notebook_extension_is_loaded():
        hv.extension("bokeh", logo=False)


def panel_grid(figure: plan.Figure, pixels_per_inch: int = PIXELS_PER_INCH) -> PanelGrid:
    return grid_of_frames(
        [[cell and frame_of(cell, pixels_per_inch) for cell in row] for row in figure.rows],
        figure.title,
    )


def grid_of_frames(rows: list[list[Any]], title: str) -> PanelGrid:
    """`rows` hold HoloViews objects, and None for an empty cell."""
    columns = max(map(len, rows))
    cells = [cell for row in rows for cell in (*row, *[None] * (columns - len(row)))]
    figure = PanelGrid([hv.Empty() if cell is None else cell for cell in cells]).cols(columns)
    bokeh_options = {"title": as_html(title), "fontsize": {"title": "10pt"}, "toolbar": "right"}
    return _styled(figure, bokeh_options, {"title": as_title(as_matplotlib(title))})


def frame_of(panel: plan.Panel, pixels_per_inch: int = PIXELS_PER_INCH) -> hv.Overlay:
    layers = [_element(mark) for mark in panel.marks]
    shared: dict[str, Any] = {"xlim": panel.xlim, "ylim": panel.ylim, "title": panel.title}
    shared |= {"show_legend": panel.legend, "logx": panel.logx, "logy": panel.logy}
    shared |= {"xrotation": panel.xrotation} if panel.xrotation else {}
    for name, side, default, ticks in (
        ("x", panel.x, "bottom-bare", panel.xticks),
        ("y", panel.y, "left-bare", panel.yticks),
    ):
        shared[f"{name}axis"] = None if side == "hidden" else side or default
        shared |= {} if ticks is None else {f"{name}ticks": list(ticks)}
    title = "8pt" if panel.small_title else "10pt"
    bokeh_options: dict[str, Any] = {
        "frame_width": round(panel.size[0] * pixels_per_inch),
        "frame_height": round(panel.size[1] * pixels_per_inch),
        "border": 5,
        "fontsize": {"title": title, "labels": "9pt", "ticks": "8pt", "legend": "8pt"},
        "active_tools": ["pan"],
    }
    matplotlib_options: dict[str, Any] = {
        "fig_inches": panel.size,
        "aspect": "auto",
        "show_frame": True,
    }
    matplotlib_options |= {"fontsize": {"title": 7}} if panel.small_title else {}
    if panel.legend:
        legend = _BOKEH_LEGEND | {"ncols": _LEGEND_COLUMNS}
        bokeh_options |= {"legend_position": "top", "legend_opts": legend}
        matplotlib_options |= {"legend_position": "inner", "legend_opts": dict(LEGEND)}
    if not panel.interactive:
        for layer in layers:
            layer.opts(backend="bokeh", tools=[], default_tools=[])
        bokeh_options |= {"default_tools": [], "active_tools": [], "shared_axes": False}
    return _styled(hv.Overlay(layers), shared | bokeh_options, shared | matplotlib_options)


def dimension(axis: plan.Axis) -> hv.Dimension:
    return hv.Dimension(axis.name, label=axis.label, unit=axis.unit)


@singledispatch
def _element(mark: plan.Mark) -> hv.Element:
    raise TypeError(f"{type(mark).__name__} is not a mark.")


@_element.register
def _(mark: plan.Line) -> hv.Element:
    return _styled(
        hv.Curve((mark.x, mark.y), *map(dimension, mark.axes), label=mark.label),
        {"color": mark.colour, "line_width": _BOKEH_WIDTH * mark.width, "line_dash": mark.dash},
        {"color": mark.colour, "linewidth": mark.width, "linestyle": mark.dash},
    )


@_element.register
def _(mark: plan.Points) -> hv.Element:
    across, up = map(dimension, mark.axes)
    columns = mark.x, mark.y, *mark.hover.values()
    return _styled(
        hv.Scatter(columns, across, [up, *mark.hover], label=mark.label),
        {"color": mark.colour, "marker": mark.marker, "size": 1.8 * mark.size, "tools": ["hover"]},
        {"color": mark.colour, "marker": MARKERS[mark.marker], "s": mark.size**2, "linewidth": 0},
    )


@_element.register
def _(mark: plan.Image) -> hv.Element:
    (left, right), (bottom, top) = mark.extent
    rows, columns = mark.values.shape
    element = hv.Image(
        mark.values[::-1].astype(np.float32),
        list(map(dimension, mark.axes)),
        dimension(mark.value),
        bounds=(left, bottom, right, top),
        xdensity=columns / (right - left),
        ydensity=rows / (top - bottom),
    )
    shared = {"cmap": mark.cmap, "clim": mark.clim, "clipping_colors": {"NaN": MASKED}}
    return _styled(element, shared | {"tools": ["hover"]}, shared | {"interpolation": "nearest"})


@_element.register
def _(mark: plan.Blocks) -> hv.Element:
    corners = [(mark.xlim[0], low, mark.xlim[1], high) for low, high in mark.ranges]
    element = hv.Rectangles(corners, [*map(dimension, mark.axes), "right", "top"])
    return _styled(
        element, {"color": MASKED, "line_color": None}, {"facecolor": MASKED, "linewidth": 0}
    )


@_element.register
def _(mark: plan.Labels) -> hv.Element:
    labels = hv.Labels((mark.x, mark.y, mark.texts), list(map(dimension, mark.axes)), "text")
    bokeh_options = {"text_color": mark.colour, "text_font_size": "8pt"}
    return _styled(labels, bokeh_options, {"color": mark.colour, "size": 6.5})


def _styled(element: Any, bokeh_options: dict[str, Any], matplotlib_options: dict[str, Any]) -> Any:
    return element.opts(backend="bokeh", **bokeh_options).opts(
        backend="matplotlib", **matplotlib_options
    )
