"""The χ² grid, with its contours and marginals."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import Akima1DInterpolator

from pulsemorph.fitting.analysis.scan import QUANTILES
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import (
    Axis,
    Image,
    Limits,
    Mark,
    Panel,
)
from pulsemorph.plot.layout.text import measured, parameter_axis

# These enclose 68.3, 95.4 and 99.7% in two dimensions.
_LEVELS = {2.30: "solid", 6.18: "dashed", 11.83: "dotted"}
_COLOURS, _CLIM = "Blues_r", (0.0, 20.0)
_FINE = 161
_SIDE, _MARGINAL = 2.4, 0.65
_DELTA = Axis("delta_chi2", "Δχ²")


def scan_figure(scan: xr.Dataset) -> list[list[Any]]:
    names = [str(dim) for dim in scan["delta_chi2"].dims]
    scan = scan.sortby(names)
    return _curve(scan, *names) if len(names) == 1 else _surface(scan, *names)


def interval_text(scan: xr.Dataset) -> str:
    """Such as "DM = 84.35 ± 0.12 pc cm⁻³", for each scanned parameter."""
    parts = []
    for name in map(str, scan["delta_chi2"].dims):
        axis, factor = parameter_axis(name)
        value = measured(factor * _quantiles(scan, name))
        parts.append(f"{axis.label} = {value} {axis.unit or ''}".strip())
    return ", ".join(parts)


def _curve(scan: xr.Dataset, name: str) -> list[list[Any]]:
    axis, grid, xlim = _axis(scan, name)
    delta = scan["delta_chi2"].values
    fine = _refined(grid, delta)
    layers: list[Mark] = [
        marks.segments((axis, _DELTA), xlim[0], [1, 4, 9], xlim[1], [1, 4, 9], marks.GREY),
        marks.line((axis, _DELTA), np.linspace(*xlim, _FINE), fine, marks.BLUE),
        marks.points((axis, _DELTA), grid, delta),
    ]
    top = Panel(layers, (3.0, 1.6), xlim, marks.axis_limits(fine, delta), x=None)
    return [[top], [_marginal(scan, name, (3.0, 0.9))]]


def _surface(scan: xr.Dataset, first: str, second: str) -> list[list[Any]]:
    (across, x, xlim), (up, y, ylim) = _axis(scan, first), _axis(scan, second)
    delta = _refined(y, _refined(x, scan["delta_chi2"].transpose(first, second).values).T)
    axes, fine = (across, up), (np.linspace(*xlim, _FINE), np.linspace(*ylim, _FINE))
    best = np.unravel_index(np.argmin(delta), delta.shape)
    layers: list[Mark] = [
        Image(axes, _DELTA, delta, (xlim, ylim), _COLOURS, _CLIM),
        *(
            marks.contour(axes, *fine, delta, level, marks.RED, dash=dash)
            for level, dash in _LEVELS.items()
        ),
        marks.points(axes, fine[0][[best[1]]], fine[1][[best[0]]], "white", marker="x", size=5),
    ]
    return [
        [_marginal(scan, first, (_SIDE, _MARGINAL), x=None)],
        [
            Panel(layers, (_SIDE, _SIDE), xlim, ylim),
            _marginal(scan, second, (_MARGINAL, _SIDE), sideways=True, y=None),
            marks.colour_scale(_DELTA, _COLOURS, _CLIM, _SIDE, vertical=True),
        ],
    ]


def _marginal(
    scan: xr.Dataset, name: str, size: tuple[float, float], sideways: bool = False, **sides: Any
) -> Panel:
    """The probability over its peak, with lines at the median and the 68.3% interval."""
    axis, grid, limits = _axis(scan, name)
    logarithm = _refined(grid, np.log(scan[f"{name}_marginal"].values + 1e-300))
    values, density = np.linspace(*limits, _FINE), np.exp(logarithm - logarithm.max())
    axes = (axis, Axis("probability", "P / peak"))
    at, reach = _quantiles(scan, name) * parameter_axis(name)[1], (0.0, 1.15)
    height = np.interp(at, values, density)
    if sideways:
        lines = marks.segments(axes[::-1], 0, at, height, at, marks.GREY, dash="dashed")
        curve = marks.line(axes[::-1], density, values, marks.BLUE)
        return Panel([lines, curve], size, reach, limits, **sides)
    lines = marks.segments(axes, at, 0, at, height, marks.GREY, dash="dashed")
    return Panel(
        [lines, marks.line(axes, values, density, marks.BLUE)], size, limits, reach, **sides
    )


def _quantiles(scan: xr.Dataset, name: str) -> np.ndarray:
    return np.array([float(scan[f"{name}_{end}"]) for end in QUANTILES])


def _axis(scan: xr.Dataset, name: str) -> tuple[Axis, np.ndarray, Limits]:
    axis, factor = parameter_axis(name)
    grid = factor * scan[name].values
    return axis, grid, (float(grid[0]), float(grid[-1]))


def _refined(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` on a fine, even grid along their first axis. Akima's spline does not ring."""
    values = np.where(np.isfinite(values), values, values[np.isfinite(values)].max(initial=0))
    return np.asarray(Akima1DInterpolator(grid, values)(np.linspace(grid[0], grid[-1], _FINE)))
