"""Pieces that both explorers are made of."""

from collections.abc import Iterator
from contextlib import contextmanager

import panel as pn
import xarray as xr

from pulsemorph.errors import PulsemorphError
from pulsemorph.plot.backends.page import TEXT_CSS
from pulsemorph.plot.layout.text import as_html, split_warnings

WIDTH = 940


class TextPane:
    """A pane that shows any text as it is. `name` is its CSS class."""

    def __init__(self, name: str) -> None:
        self.pane = pn.pane.HTML(
            css_classes=[name], stylesheets=[TEXT_CSS], width=WIDTH, disable_math=True
        )

    def show(self, text: str, tag: str = "p") -> None:
        self.pane.object = f"<{tag}>{as_html(text)}</{tag}>" if text else ""

    def warn(self, text: str) -> None:
        self.pane.object = _warning(text) if text else ""

    def summarise(self, result: xr.Dataset) -> None:
        summary, warnings = split_warnings(result.fitburst.summary())
        self.pane.object = "".join(map(_warning, warnings)) + f"<pre>{as_html(summary)}</pre>"


def figure_pane() -> pn.pane.HoloViews:
    # Linked to the figure it replaces, a new one would keep that one's ranges.
    return pn.pane.HoloViews(backend="bokeh", linked_axes=False)


@contextmanager
def showing_progress(view: pn.viewable.Viewable, message: TextPane) -> Iterator[None]:
    """Show a spinner over `view`, and put an error on the page, where the user will see it."""
    view.loading = True
    message.warn("")
    try:
        yield
    except PulsemorphError as error:
        message.warn(str(error))
    finally:
        view.loading = False


def _warning(text: str) -> str:
    return f'<p class="warning">{as_html(text)}</p>'
