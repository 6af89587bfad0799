"""A fit's correlation matrix."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.analysis.derived import correlation
from pulsemorph.model.labelled import single
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.panel_grid import panel, styled
from pulsemorph.plot.layout.text import symbol

_MOST_WRITTEN = 12
_WRITTEN_CELL, _PLAIN_CELL, _LEAST_SIDE = 0.38, 0.16, 1.6
_DARK = 0.6
_AXES = (hv.Dimension("column", label=" "), hv.Dimension("row", label="  "))


def correlation_matrix(fit: xr.Dataset) -> list[list[Any]]:
    """A parameter that the data do not constrain is grey."""
    if not single(fit).sizes["cov_i"]:
        raise ParameterError("This fit has no free parameters, so it has no correlations.")
    matrix = correlation(fit)
    names, values = [symbol(name) for name in matrix["cov_i"].values], matrix.values[::-1]
    count, value = len(names), hv.Dimension("correlation", label="Correlation")
    limits, written = (-0.5, count - 0.5), count <= _MOST_WRITTEN
    layers = [marks.image(_AXES, value, values, (limits, limits), marks.DIVERGING, (-1, 1))]
    if written:
        layers += _numbers(values)
    side = max(count * (_WRITTEN_CELL if written else _PLAIN_CELL), _LEAST_SIDE)
    frame = panel(
        layers,
        (side, side),
        limits,
        limits,
        xticks=list(enumerate(names)),
        yticks=list(enumerate(names[::-1])),
        xrotation=0 if written and max(map(len, names)) < 5 else 90,
    )
    return [[frame, marks.colour_scale(value, marks.DIVERGING, (-1, 1), side, vertical=True)]]


def _numbers(values: np.ndarray) -> list[hv.Labels]:
    layers = []
    for cells, colour in ((abs(values) > _DARK, "white"), (abs(values) <= _DARK, marks.INK)):
        if cells.any():
            rows, columns = np.nonzero(cells)
            texts = [f"{value:z.2f}".replace("-", "−") for value in values[cells]]
            labels = hv.Labels((columns, rows, texts), list(_AXES), "text")
            bokeh_options = {"text_color": colour, "text_font_size": "8pt"}
            layers.append(styled(labels, bokeh_options, {"color": colour, "size": 6.5}))
    return layers
