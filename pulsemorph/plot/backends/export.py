"""Writing a figure to a file."""

import os
from pathlib import Path
from typing import Any

import matplotlib as mpl

from pulsemorph.errors import FormatError
from pulsemorph.io.common.atomic import replacing
from pulsemorph.plot.backends.holoviews_internals import matplotlib_renderer
from pulsemorph.plot.backends.matplotlib_backend import STYLE
from pulsemorph.plot.backends.page import HtmlPage

_DPI = 300
_PRINTED = (".png", ".pdf", ".svg")


def check_suffix(path: str | os.PathLike[str]) -> str:
    """The path's suffix in lower case, if a figure can be written there."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*_PRINTED, ".html"):
        raise FormatError(f"{path}: a figure's name must end in .png, .pdf, .svg or .html.")
    return suffix


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write PNG, PDF or SVG through matplotlib, or one HTML file that needs no network."""
    path = Path(path).expanduser()
    if check_suffix(path) == ".html":
        page = HtmlPage(path.stem)
        page.figure(figure)
        page.write(path)
        return
    renderer = matplotlib_renderer()
    with mpl.rc_context(STYLE), replacing(path) as temporary:
        renderer.get_plot(figure).state.savefig(temporary, dpi=_DPI)
