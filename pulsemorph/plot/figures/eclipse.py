"""An eclipse: the pulse, the flux with its fit, the excess DM and τ, and the edges."""

import textwrap
from dataclasses import replace

import numpy as np
import xarray as xr

from pulsemorph.plot.figures.series import series
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import Axis, Image, Labels, Limits, Mark, Panel, Rows
from pulsemorph.plot.layout.text import FREQUENCY, plain, plus_minus
from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.eclipse_result.schema import completed
from pulsemorph.tracking.analysis.eclipses.model import EDGES, SIDES
from pulsemorph.tracking.analysis.eclipses.shape import cover

SERIES = ("relative_flux", "dm_excess", "scattering_excess", "rm_excess", "linear_fraction")
"""The variables along `epoch` that each get a panel, if any epoch has their error."""

_SHOWN = 1.5  # durations on each side of the middle
_POINTS, _ROWS = 600, 160
_HEIGHT, _LINE, _LETTERS = 1.25, 0.125, 115
_ON_PULSE = 0.1
_EDGES_AT = replace(FREQUENCY, name="subband_freq", label="Sub-band")
_PULSE_PHASE = Axis("pulse_phase", "Pulse phase", "turns")


def eclipse_rows(eclipse: xr.Dataset, colour: str | None) -> Rows:
    """The pictures with their colour bars, a panel for each quantity, and the warnings."""
    eclipse = completed(eclipse)
    epochs = eclipse.drop_vars("status").rename(epoch_status="status")
    names = [n for n in SERIES[1:] if f"{n}_err" in epochs and epochs[f"{n}_err"].count()]
    panels = series(epochs, "orbital_phase", [SERIES[0], *names], colour, _window(eclipse))
    panels = [replace(panel, size=(panel.size[0], _HEIGHT)) for panel in panels]
    flux = panels[0]
    edges = wrapped(np.array([float(eclipse[n]) for n in EDGES]), np.mean(flux.xlim))
    panels[0] = _with_fit(flux, eclipse, edges)
    if eclipse["orbit_ingress"].count() > 1 or eclipse["orbit_egress"].count() > 1:
        panels.append(_by_orbit(eclipse, flux))
    if eclipse["subband_ingress"].count() + eclipse["subband_egress"].count():
        panels.append(_by_frequency(eclipse, flux))
    panels = [
        replace(_with_edges(panel, edges, "" if i else "Half depth"), x=None)
        for i, panel in enumerate(panels)
    ]
    panels[-1] = replace(panels[-1], x="bottom")
    pictures = filter(None, (_profiles(eclipse, flux), _channels(eclipse, flux)))
    return [*pictures, *([panel] for panel in panels), *_warnings(eclipse, flux)]


def eclipse_title(eclipse: xr.Dataset) -> str:
    """The duration, the depth and the power of frequency, or else the status."""
    eclipse, status = completed(eclipse), str(eclipse["status"].item())
    duration, depth, index = (
        plus_minus(float(eclipse[name]), float(eclipse[f"{name}_err"]))
        for name in ("duration", "depth", "duration_index")
    )
    if eclipse["duration"].isnull():
        return "eclipse " * (status == "uncertain") + status
    parts = [f"{duration} turns at {float(eclipse['freq']):.4g} MHz"]
    parts += [f"depth {depth}"] * bool(eclipse["depth"].notnull())
    return " · ".join(parts + [f"index {index}"] * bool(eclipse["duration_index"].notnull()))


def _window(eclipse: xr.Dataset) -> Limits | None:
    """The eclipse and its dips, as far as there are epochs."""
    if not (duration := float(eclipse["duration"])) > 0:
        conjunction = float(np.nan_to_num(eclipse["conjunction_phase"], nan=0.5))
        phase = wrapped(eclipse["orbital_phase"].values, conjunction)
        limits = marks.axis_limits(phase, conjunction)
        return limits if np.ptp(limits) < 1 else None
    middle = (float(eclipse["ingress"]) + duration / 2) % 1
    dips = wrapped(eclipse["dip_phase"].values, middle)
    ends = np.append(middle + SIDES * _SHOWN * duration, np.add.outer(dips, SIDES * duration / 3))
    return max(ends.min(), middle - 0.5), min(ends.max(), middle + 0.5)


def _with_fit(panel: Panel, eclipse: xr.Dataset, edges: np.ndarray) -> Panel:
    """With the fitted curve and the dips. The axis always holds no flux and the usual flux."""
    low, high = panel.ylim
    layers, axes = list(panel.marks), panel.marks[0].axes
    if np.isfinite(edges).any():
        x = np.linspace(panel.xlim[0], panel.xlim[1], _POINTS)
        curve = _curve(eclipse, edges, x)
        layers.append(marks.line(axes, x, curve, marks.RED, width=1.1, label="Fit"))
    if eclipse.sizes["dip"]:
        at = wrapped(eclipse["dip_phase"].values, np.mean(panel.xlim))
        style = {"dash": "dashdot", "label": "Dip"}
        layers.insert(0, marks.segments(axes, at, min(low, -0.1), at, high, marks.BLUE, **style))
    return replace(panel, marks=layers, ylim=(min(low, -0.1), max(high, 1.1)), legend=True)


def _curve(eclipse: xr.Dataset, edges: np.ndarray, x: np.ndarray) -> np.ndarray:
    """An edge that was not observed is put far off, and the curve ends with the epochs."""
    widths = np.array([float(eclipse[f"{edge}_width"]) for edge in EDGES])
    unseen = np.isnan(edges)
    placed = np.where(unseen, edges[::-1] + 2 * SIDES, edges)
    covered = cover(x, placed, np.where(unseen, widths[::-1], widths))
    flux = 1 - float(eclipse["depth"].fillna(1)) * covered
    if unseen.any():
        phase = wrapped(eclipse["orbital_phase"].values, x.mean())
        flux[(x < phase.min()) | (x > phase.max())] = np.nan
    return flux


def _with_edges(panel: Panel, edges: np.ndarray, label: str) -> Panel:
    at = edges[np.isfinite(edges)]
    ends = at, panel.ylim[0], at, panel.ylim[1]
    lines = marks.segments(panel.marks[0].axes, *ends, marks.RED, dash="dotted", label=label)
    return replace(panel, marks=[lines, *panel.marks]) if len(at) else panel


def _edge_points(eclipse: xr.Dataset, of: str, y: np.ndarray, axis: Axis, above: Panel) -> list:
    """The edges of each sub-band or orbit, with their errors."""
    axes = above.marks[0].axes[0], axis
    x = wrapped(np.ravel([eclipse[f"{of}_{edge}"] for edge in EDGES]), np.mean(above.xlim))
    errors, y = np.ravel([eclipse[f"{of}_{edge}_err"] for edge in EDGES]), np.tile(y, 2)
    return [marks.segments(axes, x - errors, y, x + errors, y), marks.points(axes, x, y)]


def _by_orbit(eclipse: xr.Dataset, above: Panel) -> Panel:
    numbers = eclipse["orbit"].values
    layers = _edge_points(eclipse, "orbit", numbers, Axis("orbit", "Orbit"), above)
    ticks = [
        (float(n), str(n)) for n in np.unique(np.linspace(numbers[0], numbers[-1], 3).astype(int))
    ]
    limits = marks.axis_limits(numbers, pad=0.25)
    return Panel(layers, (above.size[0], 0.6), above.xlim, limits, yticks=ticks)


def _by_frequency(eclipse: xr.Dataset, above: Panel) -> Panel:
    """Each sub-band's edges, and each edge's own power law."""
    freq, middle = eclipse["subband_freq"].values, np.mean(above.xlim)
    limits, layers = marks.axis_limits(freq, pad=0.25), list[Mark]()
    origin = wrapped(float(eclipse["index_origin"]), middle)
    fine = np.linspace(max(limits[0], freq.min() / 2), limits[1], 50)
    for edge, side in zip(EDGES, SIDES, strict=True):
        if np.isfinite(index := float(eclipse[f"{edge}_index"])):
            away = side * (wrapped(eclipse[f"subband_{edge}"].values, middle) - origin)
            known, weight = away > 0, (away / eclipse[f"subband_{edge}_err"].values) ** 2
            scale = np.average(np.log((away * freq**-index)[known]), weights=weight[known])
            x, axes = origin + side * np.exp(scale) * fine**index, above.marks[0].axes
            layers.append(marks.line((axes[0], _EDGES_AT), x, fine, marks.RED, width=1.1))
    layers += _edge_points(eclipse, "subband", freq, _EDGES_AT, above)
    return Panel(layers, (above.size[0], 0.9), above.xlim, limits)


def _profiles(eclipse: xr.Dataset, above: Panel) -> list[Panel]:
    """The pulse against orbital phase."""
    if "profile" not in eclipse:
        return []
    phase, values = eclipse["pulse_phase"].values, eclipse["profile"].values
    image, step = _in_columns(eclipse, values, above.xlim), phase[1] - phase[0]
    brightest = np.nan_to_num(image).max(axis=1)
    usual = np.nan_to_num(image).mean(axis=1)
    on = phase[(usual >= _ON_PULSE * usual.max()) | (brightest >= brightest.max() / 2)]
    room = max(np.ptp(on) / 2, 0.03) if len(on) else 1
    limits = max(on.min(initial=0) - room, phase[0]), min(on.max(initial=0) + room, phase[-1])
    extent = phase[0] - step / 2, phase[-1] + step / 2
    return _picture(image, _PULSE_PHASE, Axis("profile", "Intensity"), extent, limits, above)


def _channels(eclipse: xr.Dataset, above: Panel) -> list[Panel]:
    """The flux over frequency and orbital phase."""
    if "channel_flux" not in eclipse or eclipse["channel_freq"].count("channel").max() < 2:
        return []
    freq, flux = eclipse["channel_freq"].values, eclipse["channel_flux"].values
    steps = np.ma.median(np.ma.masked_invalid(np.diff(freq)), axis=1).filled(0)[:, None]
    extent = float(np.nanmin(freq - steps / 2)), float(np.nanmax(freq + steps / 2))
    rows = np.interp(np.arange(_ROWS) + 0.5, (0, _ROWS), extent)
    values = np.full((len(freq), _ROWS), np.nan)
    for centres, fluxes in zip(freq.T, flux.T, strict=True):
        values = np.where(np.abs(rows - centres[:, None]) < 0.6 * steps, fluxes[:, None], values)
    image = _in_columns(eclipse, values, above.xlim)
    return _picture(image, FREQUENCY, Axis("channel_flux", "Relative flux"), extent, extent, above)


def _in_columns(eclipse: xr.Dataset, values: np.ndarray, limits: Limits) -> np.ndarray:
    """From (epoch, row) to (row, column). A column shows the nearest epochs, if any is near."""
    place = (wrapped(eclipse["orbital_phase"].values, np.mean(limits)) - limits[0]) / np.ptp(limits)
    image, columns = np.full((values.shape[1], _POINTS), np.nan), np.arange(_POINTS) + 0.5
    for row, each in zip(image, values.T, strict=True):
        used = np.isfinite(each) & (place > 0) & (place < 1)
        # Epochs at nearly one phase, as of several orbits, are averaged.
        cells, members = np.unique((place[used] * _POINTS / 4).astype(int), return_inverse=True)
        if len(cells) > 1:
            at, means = (
                np.bincount(members, x[used]) / np.bincount(members) for x in (place, each)
            )
            nearest = np.searchsorted((at[1:] + at[:-1]) / 2 * _POINTS, columns)
            near = np.abs(at[nearest] - columns / _POINTS) < 2 * np.median(np.diff(at))
            row[near] = means[nearest[near]]
    return image


def _picture(
    image: np.ndarray, axis: Axis, value: Axis, extent: Limits, limits: Limits, above: Panel
) -> list[Panel]:
    if not np.isfinite(image).any():
        return []
    clim = 0.0, max(float(np.nanquantile(image.max(axis=0, initial=0, where=image > 0), 0.8)), 1.0)
    axes = above.marks[0].axes[0], axis
    mark = Image(axes, value, image, (above.xlim, extent), marks.SEQUENTIAL, clim)
    return [
        Panel([mark], (above.size[0], _HEIGHT), above.xlim, limits, x=None),
        marks.colour_scale(value, marks.SEQUENTIAL, clim, _HEIGHT, vertical=True),
    ]


def _warnings(eclipse: xr.Dataset, above: Panel) -> list[list[Panel]]:
    warnings = plain(str(eclipse["warnings"].item())).splitlines()
    lines = [line for each in warnings for line in textwrap.wrap(f"Warning: {each}", _LETTERS)]
    if not lines:
        return []
    axes, count = (Axis("across", "across"), Axis("line", "line")), len(lines)
    text = Labels(axes, np.full(count, 0.5), np.arange(count, 0, -1.0), lines, marks.INK)
    size = above.size[0], _LINE * (count + 0.6)
    return [
        [Panel([text], size, (0, 1), (0.2, count + 0.8), "hidden", "hidden", interactive=False)]
    ]
