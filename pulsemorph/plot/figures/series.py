"""A track, or a batch of fits: each quantity against orbital phase, date or position."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.colouring import colour_groups
from pulsemorph.plot.layout.description import Axes, Axis, Limits, Mark, Panel
from pulsemorph.plot.layout.text import parameter_axis, plain, pretty_unit
from pulsemorph.spectra.turns import conjunction_of, wrapped

INDEX = "index"
"""The column of each point that holds its position in the result."""

SIZE = (6.0, 1.35)
_TAU = "scattering_timescale"
_TURNS = ("orbital_phase", "true_anomaly")
_NAMES = {"mjd": "MJD", "snr": "S/N", "dm_barycentric": "Barycentric DM", "chi2_reduced": "χ²/dof"}
_NAMES |= {"dm_excess": "Excess DM"}
_NAMES |= {
    "rm": "RM",
    "rm_excess": "Excess RM",
    "linear_fraction": "L/I",
    "circular_fraction": "V/I",
}
_IN_MS = {"scattering_excess": "Excess τ", "w50": "W50", "w10": "W10"}
_IN_MS |= {"equivalent_width": "Equivalent width"}
_STYLES: dict[str, dict[str, Any]] = {
    "Measured": {"colour": marks.INK},
    "Upper limit": {"colour": marks.BLUE, "marker": "inverted_triangle"},
    "Shape changed": {"colour": marks.RED, "marker": "diamond"},
    "Not converged": {"colour": marks.RED, "marker": "square"},
    "No pulse": {"colour": marks.GREY, "marker": "x"},
    "Failed": {"colour": marks.RED, "marker": "x"},
    "Left out": {"colour": marks.GREY, "marker": "square"},
    "Error bar cut off": {"colour": marks.GREY, "marker": "triangle"},
}
_ONE_PHASE = 0.02
_RUG, _ARROW = 0.035, 0.018  # of a panel's height
_WIDE_RANGE = 10
_FEW, _CROWD = 10, 300


@dataclass(frozen=True, eq=False)
class Column:
    axis: Axis
    values: np.ndarray
    limits: Limits


def series(
    result: xr.Dataset,
    x: str | None,
    y: Sequence[str] | str | None,
    colour: str | None = None,
    window: Limits | None = None,
) -> list[Panel]:
    """One panel for each of `y`. Epochs with no value are marked along the bottom.

    `window` is the part of the orbit to show; by default, a turn centred on conjunction.
    """
    if result["status"].ndim > 1 or not result["status"].size:
        raise ParameterError(
            f"A plot needs fits along one dimension, but these have {dict(result['status'].sizes)}."
            " Select with isel(...)."
        )
    name = default_x(result) if x is None else x
    across, groups = horizontal(result, name, window), colour_groups(result, colour)
    names = ([y] if isinstance(y, str) else list(y or ())) or _default_y(result)
    drawn = [_panel(result, across, one, groups) for one in names]
    kinds = {kind for _, present in drawn for kind in present}
    conjunction = conjunction_of(result) if name == "orbital_phase" else np.nan
    panels = []
    for i, (panel, _) in enumerate(drawn):
        layers, axes = list(panel.marks), panel.marks[0].axes
        if np.isfinite(conjunction):
            at = wrapped(conjunction, np.mean(across.limits))
            style = {"dash": "dashed", "label": "" if i else "Superior conjunction"}
            layers.append(
                marks.segments(axes, at, panel.ylim[0], at, panel.ylim[1], marks.GREY, **style)
            )
        if not i:
            # The first panel's legend stands for all of them.
            keys: dict[str, Any] = {label: {"colour": shade} for label, shade, _ in groups if label}
            keys |= {
                k: s for k, s in _STYLES.items() if k in kinds - ({"Measured"} if keys else set())
            }
            layers += [
                marks.points(axes, [np.nan], [np.nan], label=k, **s) for k, s in keys.items()
            ]
        legend = not i and bool(kinds - {"Measured"} or np.isfinite(conjunction) or groups[0][0])
        side = "bottom" if i == len(drawn) - 1 else None
        panels.append(replace(panel, marks=layers, legend=legend, x=side))
    return panels


def default_x(result: xr.Dataset) -> str:
    names = x_axis_choices(result) or [str(result["status"].dims[0])]
    # Epochs that all fall at one phase of the orbit are told apart only by date.
    alike = len(names) > 1 and result[names[0]].max() - result[names[0]].min() < _ONE_PHASE
    return names[int(alike)]


def x_axis_choices(result: xr.Dataset) -> list[str]:
    """Those of orbital phase and date that the result has."""
    known = _plottable(result)
    return [n for n in ("orbital_phase", "mjd") if n in known and result[n].notnull().any()]


def horizontal(result: xr.Dataset, name: str, window: Limits | None = None) -> Column:
    """The values along a figure's x axis."""
    if name in result["status"].dims and name not in _plottable(result):
        values = np.arange(float(result["status"].size))
    else:
        _check(result, name, "x")
        values = result[name].values.astype(float)
    axis, factor = _axis(result, name)
    limits = (0.0, 1.0) if name in _TURNS else marks.axis_limits(factor * values, pad=0.03)
    if name == "orbital_phase":
        centre = np.nan_to_num(conjunction_of(result), nan=0.5)
        limits = window or (centre - 0.5, centre + 0.5)
        values = wrapped(values, np.mean(limits))
        values[(values < limits[0]) | (values > limits[1])] = np.nan
    return Column(replace(axis, name="x"), factor * values, limits)


def _whole_ticks(x: np.ndarray) -> list[tuple[float, str]] | None:
    """A few numbered fits have nothing between them to label."""
    few = np.all(x == np.rint(x)) and np.ptp(x) < _FEW
    return [(at, f"{at:.0f}") for at in np.unique(x).tolist()] if few else None


def _plottable(result: xr.Dataset) -> list[str]:
    dims = result["status"].dims
    return [str(n) for n, v in result.variables.items() if v.dims == dims and v.dtype.kind in "fiu"]


def _default_y(result: xr.Dataset) -> list[str]:
    scattered = (result[_TAU] > 0).any() or np.isfinite(result.get(f"{_TAU}_upper", np.nan)).any()
    fluxes = (result[name].count() for name in ("flux", "flux_upper") if name in result)
    # The Earth's motion changes a topocentric DM by up to 1e-4, which can pass for a trend.
    corrected = (
        "dm_barycentric" in result and result["dm_barycentric"].count() == result["dm"].count()
    )
    brightness = ["flux"] if any(fluxes) else ["snr"] * ("snr" in result)
    polarised = ["rm", "linear_fraction", "circular_fraction"] * ("rm" in result)
    plasma = ["dm_barycentric" if corrected else "dm", *[_TAU] * bool(scattered)]
    return [*plasma, *polarised, *brightness]


def _check(result: xr.Dataset, name: str, argument: str) -> None:
    if name not in _plottable(result):
        cure = "Track a binary pulsar with par=." if name in _TURNS else ""
        known = [n for n in (*_TURNS, "mjd", "dm", _TAU, "flux", "snr") if n in _plottable(result)]
        raise ParameterError(
            f"{argument}={name!r} is not a number that each fit has. "
            f"Choose one such as {', '.join(known)}. {cure}".strip()
        )


def _axis(result: xr.Dataset, name: str) -> tuple[Axis, float]:
    if name in _IN_MS:
        label = _IN_MS[name] + _at_ref_freq(result) * (name == "scattering_excess")
        return Axis(name, label, "ms"), 1e3
    if name in _TURNS and (origin := result.attrs.get("orbital_phase_origin")):
        label = f"{name.replace('_', ' ').capitalize()} from {plain(origin)}"
        return Axis(f"{name}_", label, "turns"), 1.0
    if name == "shape_residual":
        return Axis(name, "Shape residual", "%"), 100.0
    if name in ("dm", _TAU):
        axis, factor = parameter_axis(name)
        if name == _TAU and (where := _at_ref_freq(result)):
            axis = replace(axis, label=f"τ{where}")
        return axis, factor
    unit = "turns" if name in _TURNS else pretty_unit(result[name].attrs.get("units", ""))
    unit = (
        "data units" if name in ("flux", "measured_flux") else "" if name == "mjd" else plain(unit)
    )
    label = _NAMES.get(name, plain(name).replace("_", " ").capitalize())
    return Axis(f"{plain(name)}_", label, unit or None), 1.0


def _at_ref_freq(result: xr.Dataset) -> str:
    references = np.unique(result["ref_freq"].to_numpy())
    return f" at {references[0]:.5g} MHz" if np.isfinite(references).sum() == 1 else ""


def _panel(
    result: xr.Dataset, across: Column, name: str, colours: list[tuple[str, str, np.ndarray]]
) -> tuple[Panel, set[str]]:
    """One quantity's panel, and the kinds of mark in it."""
    _check(result, name, "y")
    (axis, factor), x, status = _axis(result, name), across.values, result["status"].values
    value, error, upper = (
        factor * np.broadcast_to(result.get(n, np.nan), x.shape)
        for n in (name, f"{name.removesuffix('_barycentric')}_err", f"{name}_upper")
    )
    limited = np.isfinite(upper) & np.isfinite(x)
    known = np.isfinite(value + x) & ~limited & (value > 0 if name == _TAU else True)
    shown = np.where(limited, upper, np.where(known, value, np.nan))
    positive = shown[shown > 0]
    log = bool(name == _TAU and positive.size and positive.max() > _WIDE_RANGE * positive.min())
    error = np.where(known & (error > 0), error, 0)
    # A few wild errors run off the panel, and do not flatten everything else.
    finite = error[known & np.isfinite(error)]
    reach = np.minimum(error, 5 * np.median(finite) if finite.size else 0)
    lowest = np.maximum(shown - reach, shown / 3) if log else shown - reach
    # An excess is read against 0, even if no quiet epoch is in view.
    lowest = np.append(lowest, [0.0] * name.endswith("_excess"))
    limits = marks.axis_limits(lowest, shown + reach, pad=0.1, log=log)
    changed = np.broadcast_to(result.get("shape_changed", False), x.shape) == 1
    groups = {
        "Measured": known & ~np.isin(status, ("not converged", "no pulse")) & ~changed,
        "Upper limit": limited,
        "Shape changed": known & (status != "not converged") & changed,
        "Not converged": known & (status == "not converged"),
        "No pulse": (status == "no pulse") & ~limited,
        "Failed": np.char.startswith(status.astype(str), "failed"),
        "Left out": np.char.startswith(status.astype(str), "left out"),
    }
    groups = {kind: where & np.isfinite(x) for kind, where in groups.items()}
    axes, y = (across.axis, axis), np.where(np.isnan(shown), _height(_RUG, limits, log), shown)
    layers = error_bars(axes, x[known], value[known], error[known], limits, log)
    kinds = {kind for kind, where in groups.items() if where.any()}
    kinds |= {"Error bar cut off"} if len(layers) > 1 else set()
    for kind, where in groups.items():
        size = (2.0 if len(x) > _CROWD else 3.0) + 1.5 * (kind != "Measured")
        for _, shade, members in colours if kind == "Measured" else [("", "", where)]:
            if (these := where & members).any():
                style = _STYLES[kind] | ({"colour": shade} if shade else {})
                columns: dict[str, Any] = {INDEX: np.flatnonzero(these), "size": size, **style}
                layers.append(marks.points(axes, x[these], y[these], **columns))
    return Panel(layers, SIZE, across.limits, limits, logy=log, xticks=_whole_ticks(x)), kinds


def error_bars(
    axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, limits: Limits, log: bool = False
) -> list[Mark]:
    """The bars, and an arrowhead wherever one is cut by the edge of the panel."""
    low, high = np.clip([y - error, y + error], *limits)
    layers: list[Mark] = [marks.segments(axes, x, low, x, high, marks.GREY)]
    ends = (
        (y - error < limits[0], _ARROW, "inverted_triangle"),
        (y + error > limits[1], 1 - _ARROW, "triangle"),
    )
    for cut, share, marker in ends:
        if cut.any():
            heights = np.full(cut.sum(), _height(share, limits, log))
            layers.append(marks.points(axes, x[cut], heights, marks.GREY, marker=marker, size=3.5))
    return layers


def _height(share: float, limits: Limits, log: bool) -> float:
    """The value that lies this share of the way up a panel."""
    if log:
        return float(limits[0] * (limits[1] / limits[0]) ** share)
    return float(np.interp(share, (0, 1), limits))
