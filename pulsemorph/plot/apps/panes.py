"""Pieces that both explorers are made of."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import panel as pn
import xarray as xr

from pulsemorph.errors import PulsemorphError
from pulsemorph.plot.backends.page import TEXT_CSS
from pulsemorph.plot.layout.text import as_html, split_warnings

WIDTH = 820
"""The room for a cell's output in JupyterLab, in a window of 1280 pixels with the file browser."""


class TextPane:
    """A pane that shows any text as it is. `name` is its CSS class."""

    def __init__(self, name: str) -> None:
        self.pane = pn.pane.HTML(
            css_classes=[name], stylesheets=[TEXT_CSS], width=WIDTH - 20, disable_math=True
        )

    def show(self, text: str, tag: str = "p") -> None:
        self.pane.object = f"<{tag}>{as_html(text)}</{tag}>" if text else ""

    def warn(self, text: str) -> None:
        self.pane.object = _warning(text) if text else ""

    def summarise(self, result: xr.Dataset) -> None:
        summary, warnings = split_warnings(result.fitburst.summary())
        self.pane.object = "".join(map(_warning, warnings)) + f"<pre>{as_html(summary)}</pre>"


def download_button(label: str, name: str, result: Callable[[], xr.Dataset]) -> Any:
    """Hands a result to the browser as netCDF. The page itself can write no file."""

    def content() -> BytesIO:
        with TemporaryDirectory() as folder:
            result().fitburst.save(path := Path(folder, "result.nc"))
            return BytesIO(path.read_bytes())

    return pn.widgets.FileDownload(
        callback=content, filename=name, label=label, margin=5, width=140
    )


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
