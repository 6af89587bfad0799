"""Every use of a private or undocumented part of HoloViews.

HoloViews has no public way to do these things. tests/test_private_apis.py fails if one changes.
"""

from typing import Any

import holoviews as hv
from holoviews.plotting.mpl import LayoutPlot
from matplotlib.figure import Figure


def notebook_extension_is_loaded() -> bool:
    """Whether `hv.extension` has been called in this notebook."""
    return bool(getattr(hv.extension, "_loaded", False))


class CustomLayoutPlot(LayoutPlot):
    """A matplotlib layout whose subclass makes the figure and the axes, in place of HoloViews."""

    def create_figure(self) -> Figure:
        raise NotImplementedError

    def create_panels(self, layout: hv.Layout) -> tuple[dict, dict]:
        """The HoloViews plot and the matplotlib axes of each panel, both by (row, column)."""
        raise NotImplementedError

    def formatted_title(self) -> str:
        return self._format_title(self.keys[-1]) if self.show_title else ""

    def _init_axis(self, fig: Any, axis: Any) -> tuple[Figure, None]:
        return self.create_figure(), None

    def _compute_gridspec(self, layout: hv.Layout) -> tuple[dict, dict, hv.Layout]:
        return *self.create_panels(layout), layout
