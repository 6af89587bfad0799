"""A grid of panels of stated sizes, which looks the same in Bokeh and in matplotlib."""

import sys
from collections.abc import Sequence
from typing import Any

import holoviews as hv

from pulsemorph.plot.backends.bokeh_backend import BokehGridPlot
from pulsemorph.plot.backends.holoviews_internals import notebook_extension_is_loaded
from pulsemorph.plot.backends.matplotlib_backend import MatplotlibGridPlot
from pulsemorph.plot.layout.text import as_html, as_matplotlib, as_title

PIXELS_PER_INCH = 125
Limits = tuple[float, float]

# Legends go above the frame, where they hide no data.
_BOKEH_LEGEND = {
    "padding": 0,
    "margin": 2,
    "spacing": 12,
    "border_line_alpha": 0,
    "background_fill_alpha": 0,
}
_MATPLOTLIB_LEGEND = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1.0),
    "ncol": 6,
    "frameon": False,
    "columnspacing": 1.2,
    "handletextpad": 0.4,
    "handlelength": 1.5,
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


def panel_grid(rows: Sequence[Sequence[Any]], title: str = "") -> PanelGrid:
    """`rows` hold panels, and None for an empty cell. `title` is shown as it is."""
    columns = max(map(len, rows))
    cells = [cell for row in rows for cell in (*row, *[None] * (columns - len(row)))]
    figure = PanelGrid([hv.Empty() if cell is None else cell for cell in cells]).cols(columns)
    bokeh_options = {"title": as_html(title), "fontsize": {"title": "11pt"}, "toolbar": "right"}
    return styled(figure, bokeh_options, {"title": as_title(as_matplotlib(title))})


def panel(
    layers: Sequence[Any],
    size: tuple[float, float],
    xlim: Limits,
    ylim: Limits,
    *,
    x: str | None = "bottom",
    y: str | None = "left",
    title: str = "",
    legend: bool = False,
    **options: Any,
) -> hv.Overlay:
    """Layers in a frame of `size` inches. `x` and `y` are the labelled sides, if any.

    Panels whose axes have the same dimension pan and zoom together.
    """
    shared = {"xlim": xlim, "ylim": ylim, "title": title, "show_legend": bool(legend)}
    shared |= {"xaxis": x or "bottom-bare", "yaxis": y or "left-bare", **options}
    bokeh_options = {
        "frame_width": round(size[0] * PIXELS_PER_INCH),
        "frame_height": round(size[1] * PIXELS_PER_INCH),
        "border": 5,
        "fontsize": {"title": "10pt", "labels": "10pt", "ticks": "8pt", "legend": "8pt"},
        "active_tools": ["pan"],
    }
    matplotlib_options: dict[str, Any] = {"fig_inches": size, "aspect": "auto", "show_frame": True}
    if legend:
        bokeh_options |= {"legend_position": "top", "legend_opts": _BOKEH_LEGEND}
        matplotlib_options |= {"legend_position": "inner", "legend_opts": dict(_MATPLOTLIB_LEGEND)}
    return styled(hv.Overlay(list(layers)), shared | bokeh_options, shared | matplotlib_options)


def styled(element: Any, bokeh_options: dict[str, Any], matplotlib_options: dict[str, Any]) -> Any:
    """`element` with options for Bokeh and for matplotlib."""
    return element.opts(backend="bokeh", **bokeh_options).opts(
        backend="matplotlib", **matplotlib_options
    )
