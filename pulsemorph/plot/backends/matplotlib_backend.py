"""How HoloViews draws a grid of panels with matplotlib: each at its own size, as in print.

HoloViews' own layout gives all panels one width, leaves wide gaps, and opens a pyplot figure.
"""

import holoviews as hv
import matplotlib as mpl
from matplotlib.figure import Figure

from pulsemorph.plot.backends.holoviews_internals import CustomLayoutPlot
from pulsemorph.plot.backends.page_layout import STYLE, Cell, blank_figure, lay_out

_DEFAULT_SIZE = (3.0, 2.0)


class MatplotlibGridPlot(CustomLayoutPlot):
    def create_figure(self) -> Figure:
        return blank_figure()

    def create_panels(self, layout: hv.Layout) -> tuple[dict, dict]:
        figure, plots, axes = self.handles["fig"], {}, {}
        self._sizes: dict[Cell, tuple[float, float]] = {}
        for cell, (_, panel) in layout.grid_items().items():
            if isinstance(panel, hv.Empty):
                continue
            options = hv.Store.lookup_options("matplotlib", panel, "plot").kwargs
            size = options.get("fig_inches")
            self._sizes[cell] = size if isinstance(size, tuple) else _DEFAULT_SIZE
            with mpl.rc_context(STYLE):
                axes[cell] = figure.add_axes((0, 0, 1, 1))
            plots[cell] = self.renderer.plotting_class(panel)(
                panel,
                fig=figure,
                axis=axes[cell],
                keys=self.keys,
                dimensions=self.dimensions,
                subplot=True,
                renderer=self.renderer,
            )
        return plots, axes

    def initialize_plot(self) -> Figure:
        figure, bare = self.handles["fig"], {}
        with mpl.rc_context(STYLE):
            for cell, plot in self.subplots.items():
                plot.initialize_plot()
                bare[cell] = ("bare" in (plot.xaxis or ""), "bare" in (plot.yaxis or ""))
            lay_out(figure, self.subaxes, self._sizes, bare, self.formatted_title())
        self.drawn = True
        return figure
