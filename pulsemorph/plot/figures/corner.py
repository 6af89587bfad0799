"""The corner plot of a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.analysis.scan import QUANTILES
from pulsemorph.model import parameters as par
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import (
    Axis,
    Image,
    Limits,
    Mark,
    Panel,
)
from pulsemorph.plot.layout.text import measured, parameter_axis

_MOST_BY_DEFAULT = 7
_FIRST = (*par.GLOBAL, "burst_width", "arrival_time")
_ENCLOSED = {0.683: "solid", 0.954: "dashed"}
_BINS, _SMOOTHING = 40, 1.3
_PAGE_WIDTH, _LEAST_SIDE, _MOST_SIDE = 6.0, 0.85, 1.4


@dataclass(frozen=True, eq=False)
class _Draws:
    axis: Axis
    values: np.ndarray
    limits: Limits


def draws_of(tree: xr.DataTree) -> dict[str, np.ndarray]:
    """The draws of each parameter that moved, by labels such as "dm" and "burst_width[1]"."""
    if "posterior" not in tree.children:
        raise ParameterError("This tree has no posterior. Plot the result of da.fitburst.sample().")
    draws = {}
    for name, variable in tree["posterior"].data_vars.items():
        columns = variable.transpose(..., "chain", "draw").values
        columns = columns.reshape(-1, variable.sizes["chain"] * variable.sizes["draw"])
        for i, column in enumerate(columns):
            if np.ptp(column) > 0:
                draws[f"{name}[{i}]" if len(columns) > 1 else str(name)] = column
    return draws


def choose(labels: Sequence[str], wanted: Sequence[str] | str | None) -> list[str]:
    """The labels named in `wanted`, where a plain name stands for all its components."""
    plain = {label: label.partition("[")[0] for label in labels}
    if wanted is None:
        rank = {label: (*_FIRST, name).index(name) for label, name in plain.items()}
        return sorted(labels, key=rank.__getitem__)[:_MOST_BY_DEFAULT]
    wanted = [wanted] if isinstance(wanted, str) else wanted
    par.check_names(wanted or [""], "parameters", list(dict.fromkeys([*plain.values(), *labels])))
    chosen = (label for name in wanted for label in labels if name in (label, plain[label]))
    return list(dict.fromkeys(chosen))


def corner(draws: dict[str, np.ndarray]) -> list[list[Any]]:
    columns = []
    for label, values in draws.items():
        axis, factor = parameter_axis(label)
        limits = marks.axis_limits(factor * np.quantile(values, [0.001, 0.999]), pad=0.1)
        columns.append(_Draws(axis, factor * values, limits))
    side = float(np.clip(_PAGE_WIDTH / len(columns), _LEAST_SIDE, _MOST_SIDE))
    rows = []
    for i, up in enumerate(columns):
        below = {"x": "bottom" if up is columns[-1] else None, "xrotation": 45}
        pairs = [
            _pair(across, up, side, y=None if j else "left", **below)
            for j, across in enumerate(columns[:i])
        ]
        rows.append([*pairs, _histogram(up, side, **below)])
    return rows


def _histogram(draws: _Draws, side: float, **sides: Any) -> Panel:
    counts, edges = np.histogram(draws.values, _BINS, draws.limits)
    at = np.quantile(draws.values, list(QUANTILES.values()))
    axes, top = (draws.axis, Axis("density", "density")), 1.1
    layers = [
        marks.segments(axes, at, 0, at, top, marks.GREY, dash="dashed"),
        marks.line(axes, *marks.steps(edges, counts / counts.max()), marks.BLUE),
    ]
    sides |= {"y": "hidden", "title": measured(at), "small_title": True}
    return Panel(layers, (side, side), draws.limits, (0, top), **sides)


def _pair(across: _Draws, up: _Draws, side: float, **sides: Any) -> Panel:
    counts, y, x = np.histogram2d(up.values, across.values, _BINS, (up.limits, across.limits))
    density = gaussian_filter(counts / len(up.values), _SMOOTHING)
    falling = np.sort(density, axis=None)[::-1]
    axes, extent = (across.axis, up.axis), (across.limits, up.limits)
    layers: list[Mark] = [
        Image(axes, Axis("share", "share"), density, extent, "Blues", (0, falling[0]))
    ]
    for share, dash in _ENCLOSED.items():
        level = np.interp(share, np.cumsum(falling), falling)
        centres = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
        layers.append(marks.contour(axes, *centres, density, level, width=0.6, dash=dash))
    return Panel(layers, (side, side), *extent, **sides)
