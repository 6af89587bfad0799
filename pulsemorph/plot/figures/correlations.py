"""A fit's correlation matrix."""

from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.analysis.derived import correlation
from pulsemorph.model.labelled import single
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import (
    Axis,
    Image,
    Labels,
    Mark,
    Panel,
)
from pulsemorph.plot.layout.text import symbol

_MOST_WRITTEN = 12
_WRITTEN_CELL, _PLAIN_CELL, _LEAST_SIDE = 0.38, 0.16, 1.6
_DARK = 0.6
_AXES = (Axis("column", " "), Axis("row", "  "))


def correlation_matrix(fit: xr.Dataset) -> list[list[Any]]:
    """A parameter that the data do not constrain is grey."""
    if not single(fit).sizes["cov_i"]:
        raise ParameterError("This fit has no free parameters, so it has no correlations.")
    matrix = correlation(fit)
    names, values = [symbol(name) for name in matrix["cov_i"].values], matrix.values[::-1]
    count, value = len(names), Axis("correlation", "Correlation")
    limits, written = (-0.5, count - 0.5), count <= _MOST_WRITTEN
    layers: list[Mark] = [Image(_AXES, value, values, (limits, limits), marks.DIVERGING, (-1, 1))]
    if written:
        layers += _numbers(values)
    side = max(count * (_WRITTEN_CELL if written else _PLAIN_CELL), _LEAST_SIDE)
    frame = Panel(
        layers,
        (side, side),
        limits,
        limits,
        xticks=list(enumerate(names)),
        yticks=list(enumerate(names[::-1])),
        xrotation=0 if written and max(map(len, names)) < 5 else 90,
    )
    return [[frame, marks.colour_scale(value, marks.DIVERGING, (-1, 1), side, vertical=True)]]


def _numbers(values: np.ndarray) -> list[Labels]:
    layers = []
    for cells, colour in ((abs(values) > _DARK, "white"), (abs(values) <= _DARK, marks.INK)):
        if cells.any():
            rows, columns = np.nonzero(cells)
            texts = [f"{value:z.2f}".replace("-", "−") for value in values[cells]]
            layers.append(Labels(_AXES, columns, rows, texts, colour))
    return layers
