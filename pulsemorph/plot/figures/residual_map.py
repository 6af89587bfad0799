"""Each epoch's profile less the shared shape, against pulse phase and date."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter1d

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.shape.arrays import template_of
from pulsemorph.plot.figures.series import horizontal, series
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import (
    Axis,
    Image,
    Limits,
    Panel,
    Rows,
)

_PHASE = Axis("pulse_phase", "Pulse phase", "turns")
_RESIDUAL = Axis("profile_residual", "Profile less the shape", "% of its peak")
_WIDTH, _HEIGHT, _PROFILE_WIDTH = 5.3, 2.6, 0.65
_COLUMNS = 800
_REACH = 3.0  # usual gaps between epochs, over which one epoch's profile is drawn
_LEAST_FILLED = 0.15  # of the axis of dates, below which the epochs are simply numbered
_ON_PULSE = 0.05


def residual_map(track: xr.Dataset, x: str | None, colour: str | None) -> Rows:
    """The shape's residual above, the map below it, and the shape beside that."""
    if "profile_residual" not in track or not track["profile_residual"].count():
        raise ParameterError(
            "This track has no profile residuals. They need a detected pulse in whole turns of "
            "folded data, fitted with a shared shape."
        )
    track = track.assign_coords(epoch=np.arange(track.sizes["epoch"]))
    name = x or ("mjd" if track["mjd"].count() else "epoch")
    image = _columns(track, name)
    if x is None and np.isfinite(image).mean() < _LEAST_FILLED:
        image = _columns(track, name := "epoch")
    top, across = series(track, name, "shape_residual", colour)[0], horizontal(track, name)
    phase, shape = track["pulse_phase"].values, _shape(track)
    step = phase[1] - phase[0]
    # Smoothing to a sixth of the pulse's width lowers the noise and hides nothing.
    smoothing = 2 * int(np.sum(shape > 0.5) / 12) + 1
    image = uniform_filter1d(image, smoothing, axis=0, mode="wrap")
    limits = _window(phase, shape)
    # The noise of faint epochs must not set the scale.
    typical, changed = track["snr"].median(), track["shape_changed"]
    bright = track["profile_residual"].where((track["snr"] >= typical / 4) | changed)
    bright = uniform_filter1d(100 * bright.values, smoothing, axis=1, mode="wrap")
    reach = float(np.nanmax(np.abs(bright), initial=0)) or 1.0
    extent = across.limits, (phase[0] - step / 2, phase[-1] + step / 2)
    picture = Image(
        (across.axis, _PHASE), _RESIDUAL, image, extent, marks.DIVERGING, (-reach, reach)
    )
    profile = marks.line((Axis("shape", "Shape"), _PHASE), shape, phase)
    return [
        [replace(top, size=(_WIDTH, 1.0), x=None)],
        [
            Panel([picture], (_WIDTH, _HEIGHT), across.limits, limits, xticks=top.xticks),
            Panel([profile], (_PROFILE_WIDTH, _HEIGHT), (-0.15, 1.15), limits, y=None),
        ],
        [marks.colour_scale(_RESIDUAL, marks.DIVERGING, (-reach, reach), _WIDTH)],
    ]


def _columns(track: xr.Dataset, name: str) -> np.ndarray:
    """Per cent over (phase, column). A column holds the mean of its epochs, or else the nearest."""
    across, residual = horizontal(track, name), 100 * track["profile_residual"].values
    placed = np.flatnonzero(np.isfinite(across.values))
    place = np.interp(across.values[placed], across.limits, (0, _COLUMNS))
    column = np.minimum(place.astype(int), _COLUMNS - 1)
    weight = np.nan_to_num(track["snr"].values ** 2 * np.isfinite(residual).all(axis=1))[placed]
    total = np.zeros((_COLUMNS, residual.shape[1]))
    np.add.at(total, column, weight[:, None] * np.nan_to_num(residual[placed]))
    weights = np.bincount(column, weight, _COLUMNS)
    means = total / np.where(weights > 0, weights, np.nan)[:, None]
    filled = np.unique(column)
    away = np.abs(np.arange(_COLUMNS)[:, None] - filled)
    reach = _REACH * np.median(np.diff(filled)) if len(filled) > 1 else _COLUMNS
    return np.where(away.min(axis=1) <= reach, means[filled[away.argmin(axis=1)]].T, np.nan)


def _shape(track: xr.Dataset) -> np.ndarray:
    """At the reference frequency and on the residuals' phases, with a peak of 1."""
    if track.attrs.get("joined_shapes") or "shared_shape" not in track.attrs:
        return np.full(track.sizes["pulse_phase"], np.nan)
    template = template_of(track).sel(freq=float(track["ref_freq"]), method="nearest")
    phase = template["phase"].values - float(template["reference_phase"])
    shape = np.interp(track["pulse_phase"].values, phase, template.values, period=1)
    return np.asarray(shape / shape.max())


def _window(phase: np.ndarray, shape: np.ndarray) -> Limits:
    """The pulse, and as much again on each side, where a new component may appear."""
    on = phase[shape > _ON_PULSE] if np.isfinite(shape).all() else phase
    room = max(np.ptp(on), 0.03)
    return max(on.min() - room, phase[0]), min(on.max() + room, phase[-1])
