"""One HTML file that holds its text, its figures and the scripts that draw them."""

import os
from collections.abc import Iterable, Sequence
from html import escape

import holoviews as hv
from bokeh.embed import components
from bokeh.resources import Resources

from pulsemorph.io.common.atomic import replacing
from pulsemorph.plot.backends.panel_grid import panel_grid
from pulsemorph.plot.layout.description import Figure

_PIXELS_PER_INCH = 125
TEXT_CSS = """
p { overflow-wrap: anywhere; }
pre { background: #f6f6f6; padding: 1em; white-space: pre-wrap; font-size: 13px; }
.warning { background: #fff4e5; border-left: 4px solid #d55e00; padding: .5em .8em; }
"""
_PAGE_CSS = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1100px; margin: 2em auto;
       padding: 0 1em; background: white; }
h1 { font-size: 1.5em; overflow-wrap: anywhere; }
h2 { font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid #ddd; }
.scroll { max-height: 32em; overflow: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .2em .8em; border-bottom: 1px solid #eee; }
td:not(:last-child) { white-space: nowrap; }
th { position: sticky; top: 0; background: #f6f6f6; }
"""


class HtmlPage:
    """Every method takes plain text, and escapes it."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._body: list[str] = []

    def text(self, text: str, tag: str = "p") -> None:
        self._body.append(f"<{tag}>{escape(text)}</{tag}>")

    def warning(self, text: str) -> None:
        self._body.append(f'<p class="warning">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def row(cells: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        lines = [row(header, "th"), *(row(cells, "td") for cells in rows)]
        self._body.append(f'<div class="scroll"><table>{"".join(lines)}</table></div>')

    def figure(self, figure: Figure) -> None:
        script, place = components(hv.render(panel_grid(figure, _PIXELS_PER_INCH), backend="bokeh"))
        self._body.append(place + script)

    def write(self, path: str | os.PathLike[str]) -> None:
        # Left to choose, Bokeh would add Panel's scripts and MathJax: several times the size.
        scripts = Resources(mode="inline", components=["bokeh", "bokeh-widgets"]).js_raw
        lines = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<title>{escape(self._title)}</title><link rel="icon" href="data:,">',
            f"<style>{TEXT_CSS}{_PAGE_CSS}</style>",
            *(f"<script>{script}</script>" for script in scripts),
            "</head><body>",
            *self._body,
            "</body></html>",
        ]
        with replacing(path) as temporary:
            temporary.write_text("\n".join(lines), encoding="utf-8", errors="replace")
