"""Writing a figure to a file."""

import os
from pathlib import Path

from pulsemorph.errors import FormatError
from pulsemorph.plot.layout.description import Figure

_PRINTED = (".png", ".pdf", ".svg")


def check_suffix(path: str | os.PathLike[str]) -> str:
    """The path's suffix in lower case, if a figure can be written there."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*_PRINTED, ".html"):
        raise FormatError(f"{path}: a figure's name must end in .png, .pdf, .svg or .html.")
    return suffix


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write PNG, PDF or SVG through matplotlib, or one HTML file that needs no network."""
    path = Path(path).expanduser()
    if check_suffix(path) == ".html":
        from pulsemorph.plot.backends.page import HtmlPage

        page = HtmlPage(path.stem)
        page.figure(figure)
        page.write(path)
    else:
        from pulsemorph.plot.backends.printing import print_figure

        print_figure(figure, path)
