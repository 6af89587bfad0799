"""A track, or a batch of fits: each quantity against orbital phase, date or position."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.panel_grid import Limits, panel
from pulsemorph.plot.layout.text import parameter_axis, plain, pretty_unit

INDEX = "index"
"""The column of each point that holds its position in the result."""

_SIZE = (6.0, 1.35)
_TAU = "scattering_timescale"
_TURNS = ("orbital_phase", "true_anomaly")
_NAMES = {"mjd": "MJD", "snr": "S/N", "dm_barycentric": "Barycentric DM", "chi2_reduced": "χ²/dof"}
_NAMES |= {"dm_excess": "Excess DM"}
_STYLES: dict[str, dict[str, Any]] = {
    "Measured": {"colour": marks.INK},
    "Upper limit": {"colour": marks.BLUE, "marker": "inverted_triangle"},
    "Not converged": {"colour": marks.RED, "marker": "square"},
    "No pulse": {"colour": marks.GREY, "marker": "x"},
    "Failed": {"colour": marks.RED, "marker": "x"},
    "Left out": {"colour": marks.GREY, "marker": "square"},
}
_ONE_PHASE = 0.02
_RUG = 0.035
_WIDE_RANGE = 10
_FEW, _CROWD = 10, 300


@dataclass(frozen=True, eq=False)
class _Column:
    axis: hv.Dimension
    values: np.ndarray
    limits: Limits


def series(result: xr.Dataset, x: str | None, y: Sequence[str] | str | None) -> list[list[Any]]:
    """One panel for each of `y`. Epochs with no value are marked along the bottom."""
    if result["status"].ndim > 1 or not result["status"].size:
        raise ParameterError(
            f"A plot needs fits along one dimension, but these have {dict(result['status'].sizes)}."
            " Select with isel(...)."
        )
    name = default_x(result) if x is None else x
    across = _across(result, name)
    names = ([y] if isinstance(y, str) else list(y or ())) or _default_y(result)
    drawn = [_layers(result, across, one) for one in names]
    kinds = {kind for *_, present in drawn for kind in present}
    conjunction = _conjunction(result) if name == "orbital_phase" else np.nan
    rows = []
    for i, (layers, up, log, _) in enumerate(drawn):
        axes = (across.axis, up.axis)
        if np.isfinite(conjunction):
            style = {"dash": "dashed", "label": "" if i else "Superior conjunction"}
            ends = (conjunction, up.limits[0], conjunction, up.limits[1])
            layers.append(marks.segments(axes, *ends, marks.GREY, **style))
        if not i:
            # The first panel's legend stands for all of them.
            layers += [
                marks.points(axes, [np.nan], [np.nan], label=kind, **style)
                for kind, style in _STYLES.items()
                if kind in kinds
            ]
        options: dict[str, Any] = {"x": "bottom" if i == len(drawn) - 1 else None, "logy": log}
        options |= _whole_ticks(across.values)
        legend = not i and bool(kinds - {"Measured"} or np.isfinite(conjunction))
        rows.append([panel(layers, _SIZE, across.limits, up.limits, legend=legend, **options)])
    return rows


def default_x(result: xr.Dataset) -> str:
    names = x_axis_choices(result) or [str(result["status"].dims[0])]
    # Epochs that all fall at one phase of the orbit are told apart only by date.
    alike = len(names) > 1 and result[names[0]].max() - result[names[0]].min() < _ONE_PHASE
    return names[int(alike)]


def x_axis_choices(result: xr.Dataset) -> list[str]:
    """Those of orbital phase and date that the result has."""
    known = _plottable(result)
    return [n for n in ("orbital_phase", "mjd") if n in known and result[n].notnull().any()]


def _whole_ticks(x: np.ndarray) -> dict[str, list[int]]:
    """A few numbered fits have nothing between them to label."""
    few = np.all(x == np.rint(x)) and np.ptp(x) < _FEW
    return {"xticks": np.unique(x).astype(int).tolist()} if few else {}


def _plottable(result: xr.Dataset) -> list[str]:
    dims = result["status"].dims
    return [str(n) for n, v in result.variables.items() if v.dims == dims and v.dtype.kind in "fiu"]


def _default_y(result: xr.Dataset) -> list[str]:
    scattered = (result[_TAU] > 0).any() or result[f"{_TAU}_upper"].notnull().any()
    has_flux = "flux" in result and result[["flux", "flux_upper"]].to_array().notnull().any()
    # The Earth's motion changes a topocentric DM by up to 1e-4, which can pass for a trend.
    corrected = (
        "dm_barycentric" in result and result["dm_barycentric"].count() == result["dm"].count()
    )
    return [
        "dm_barycentric" if corrected else "dm",
        *[_TAU] * bool(scattered),
        "flux" if has_flux else "snr",
    ]


def _conjunction(result: xr.Dataset) -> float:
    phases = np.ravel(result.get("conjunction_phase", np.nan))
    phases = phases[np.isfinite(phases)]
    return (
        float(np.angle(np.exp(2j * np.pi * phases).sum()) / (2 * np.pi) % 1)
        if phases.size
        else np.nan
    )


def _check(result: xr.Dataset, name: str, argument: str) -> None:
    if name not in _plottable(result):
        cure = "Track a binary pulsar with par=." if name in _TURNS else ""
        known = [n for n in (*_TURNS, "mjd", "dm", _TAU, "flux", "snr") if n in _plottable(result)]
        raise ParameterError(
            f"{argument}={name!r} is not a number that each fit has. "
            f"Choose one such as {', '.join(known)}. {cure}".strip()
        )


def _axis(result: xr.Dataset, name: str) -> tuple[hv.Dimension, float]:
    if name == "scattering_excess":
        return hv.Dimension(name, label="Excess τ", unit="ms"), 1e3
    if name in ("dm", _TAU):
        axis, factor = parameter_axis(name)
        references = np.unique(result["ref_freq"].to_numpy())
        if name == _TAU and np.isfinite(references).sum() == 1:
            axis = axis.clone((name, f"τ at {references[0]:.5g} MHz"))
        return axis, factor
    unit = "turns" if name in _TURNS else pretty_unit(result[name].attrs.get("units", ""))
    unit = "data units" if name == "flux" else "" if name == "mjd" else plain(unit)
    label = _NAMES.get(name, plain(name).replace("_", " ").capitalize())
    return hv.Dimension(f"{plain(name)}_", label=label, unit=unit or None), 1.0


def _across(result: xr.Dataset, name: str) -> _Column:
    if name in result["status"].dims and name not in _plottable(result):
        values = np.arange(float(result["status"].size))
    else:
        _check(result, name, "x")
        values = result[name].values.astype(float)
    axis, factor = _axis(result, name)
    limits = (0.0, 1.0) if name in _TURNS else marks.axis_limits(factor * values, pad=0.03)
    return _Column(axis.clone(("x", axis.label)), factor * values, limits)


def _layers(
    result: xr.Dataset, across: _Column, name: str
) -> tuple[list[Any], _Column, bool, set[str]]:
    """A panel's marks, its vertical axis, whether that is logarithmic, and the kinds drawn."""
    _check(result, name, "y")
    (axis, factor), x, status = _axis(result, name), across.values, result["status"].values
    value, error, upper = (
        factor * np.broadcast_to(result.get(n, np.nan), x.shape)
        for n in (name, f"{name.removesuffix('_barycentric')}_err", f"{name}_upper")
    )
    limited = np.isfinite(upper)
    known = np.isfinite(value) & ~limited & (value > 0 if name == _TAU else True)
    shown = np.where(limited, upper, np.where(known, value, np.nan))
    positive = shown[shown > 0]
    log = bool(name == _TAU and positive.size and positive.max() > _WIDE_RANGE * positive.min())
    error = np.where(known & np.isfinite(error), error, 0)
    # A few wild errors run off the panel, and do not flatten everything else.
    reach = np.minimum(error, 5 * np.median(error[known]) if known.any() else 0)
    lowest = np.maximum(shown - reach, shown / 3) if log else shown - reach
    limits = marks.axis_limits(lowest, shown + reach, pad=0.1, log=log)
    rug = limits[0] * (limits[1] / limits[0]) ** _RUG if log else np.interp(_RUG, (0, 1), limits)
    failed = np.char.startswith(status.astype(str), "failed")
    groups = {
        "Measured": known & (status != "not converged"),
        "Upper limit": limited,
        "Not converged": known & (status == "not converged"),
        "No pulse": (status == "no pulse") & np.isnan(shown),
        "Failed": failed,
        "Left out": np.char.startswith(status.astype(str), "left out"),
    }
    groups = {kind: where & np.isfinite(x) for kind, where in groups.items()}
    axes, y = (across.axis, axis), np.where(np.isnan(shown), rug, shown)
    low, high = np.clip([value - error, value + error], *limits)[:, known]
    layers = [marks.segments(axes, x[known], low, x[known], high, marks.GREY)]
    for kind, where in groups.items():
        if where.any():
            size = (2.0 if len(x) > _CROWD else 3.0) + 1.5 * (kind != "Measured")
            columns = {INDEX: np.flatnonzero(where), "size": size, **_STYLES[kind]}
            layers.append(marks.points(axes, x[where], y[where], **columns))
    return layers, _Column(axis, y, limits), log, {k for k, w in groups.items() if w.any()}
