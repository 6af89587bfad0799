"""Drawing a figure for print with matplotlib alone, which loads far faster than HoloViews."""

import math
import os
from functools import singledispatch
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from pulsemorph.io.common.atomic import replacing
from pulsemorph.plot.backends.page_layout import LEGEND, MARKERS, STYLE, blank_figure, lay_out
from pulsemorph.plot.layout import description as plan
from pulsemorph.plot.layout.marks import MASKED
from pulsemorph.plot.layout.text import as_matplotlib

_DPI = 300


def print_figure(figure: plan.Figure, path: str | os.PathLike[str]) -> None:
    """The format is that of the path's suffix."""
    with mpl.rc_context(STYLE), replacing(path) as temporary:
        drawn = draw(figure)
        # The default compression takes several times as long, for a file a fifth smaller.
        quickly: Any = (
            {"pil_kwargs": {"compress_level": 2}} if temporary.suffix.lower() == ".png" else {}
        )
        drawn.savefig(temporary, dpi=_DPI, **quickly)


def draw(figure: plan.Figure) -> "mpl.figure.Figure":
    panels = {
        (row, column): panel
        for row, cells in enumerate(figure.rows)
        for column, panel in enumerate(cells)
        if panel is not None
    }
    with mpl.rc_context(STYLE):
        drawn = blank_figure()
        axes = {
            cell: _draw_panel(drawn.add_axes((0, 0, 1, 1)), one) for cell, one in panels.items()
        }
        sizes = {cell: panel.size for cell, panel in panels.items()}
        bare = {cell: (panel.x is None, panel.y is None) for cell, panel in panels.items()}
        lay_out(drawn, axes, sizes, bare, as_matplotlib(figure.title))
    return drawn


def _draw_panel(axes: Axes, panel: plan.Panel) -> Axes:
    axes.set_autoscale_on(False)
    for order, mark in enumerate(panel.marks):
        _draw(mark, axes, 1 + order / len(panel.marks))
    sides = zip(
        "xy",
        panel.marks[0].axes,
        (panel.x, panel.y),
        (panel.logx, panel.logy),
        (panel.xticks, panel.yticks),
        strict=True,
    )
    for name, quantity, side, log, ticks in sides:
        axis = getattr(axes, f"{name}axis")
        if log:
            axes.set(**{f"{name}scale": "log"})
        if side == "hidden":
            axis.set_visible(False)
        elif side is not None:
            axis.set_ticks_position(side)
            axis.set_label_position(side)
            axis.set_label_text(quantity.text)
        if ticks is not None:
            axis.set_ticks([place for place, _ in ticks], [text for _, text in ticks])
    axes.set(xlim=panel.xlim, ylim=panel.ylim)
    axes.tick_params("x", labelrotation=panel.xrotation)
    if panel.title:
        axes.set_title(panel.title, {"fontsize": 7} if panel.small_title else None)
    if panel.legend:
        entries = len(axes.get_legend_handles_labels()[1])
        rows = max(math.ceil(entries / LEGEND["ncol"]), 1)
        axes.legend(**LEGEND | {"ncol": max(math.ceil(entries / rows), 1)})
    return axes


@singledispatch
def _draw(mark: plan.Mark, axes: Axes, order: float) -> None:
    raise TypeError(f"{type(mark).__name__} is not a mark.")


@_draw.register
def _(mark: plan.Line, axes: Axes, order: float) -> None:
    style: Any = {"linewidth": mark.width, "linestyle": mark.dash}
    axes.plot(mark.x, mark.y, color=mark.colour, label=mark.label, zorder=order, **style)


@_draw.register
def _(mark: plan.Points, axes: Axes, order: float) -> None:
    style: Any = {"marker": MARKERS[mark.marker], "markersize": mark.size, "markeredgewidth": 0}
    axes.plot(mark.x, mark.y, ls="", color=mark.colour, label=mark.label, zorder=order, **style)


@_draw.register
def _(mark: plan.Image, axes: Axes, order: float) -> None:
    axes.imshow(
        mark.values,
        mpl.colormaps[mark.cmap].with_extremes(bad=MASKED),
        vmin=mark.clim[0],
        vmax=mark.clim[1],
        extent=(*mark.extent[0], *mark.extent[1]),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        zorder=order,
    )


@_draw.register
def _(mark: plan.Blocks, axes: Axes, order: float) -> None:
    corners = [
        [
            (x, y)
            for x, y in zip((*mark.xlim, *mark.xlim[::-1]), (low, low, high, high), strict=True)
        ]
        for low, high in mark.ranges
    ]
    axes.add_collection(PolyCollection(corners, facecolors=MASKED, linewidths=0, zorder=order))


@_draw.register
def _(mark: plan.Labels, axes: Axes, order: float) -> None:
    for x, y, text in zip(mark.x, mark.y, mark.texts, strict=True):
        axes.text(x, y, text, color=mark.colour, size=6.5, ha="center", va="center", zorder=order)
