"""An eclipse: the flux with its fit, the excess DM and τ, and the edges against frequency."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pulsemorph.plot.figures.series import series
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import Limits, Mark, Panel
from pulsemorph.plot.layout.text import FREQUENCY, plus_minus
from pulsemorph.spectra.turns import wrapped
from pulsemorph.tracking.analysis.edges import transmission

_EDGES = ("ingress", "egress")
_SHOWN = 1.5  # durations on each side of the middle
_POINTS = 600
_EDGES_AT = replace(FREQUENCY, label="Sub-band")


def eclipse_panels(eclipse: xr.Dataset, colour: str | None) -> list[Panel]:
    epochs = eclipse.drop_vars("status").rename(epoch_status="status")
    measured = ("relative_flux", "dm_excess", "scattering_excess")
    names = [n for n in measured if f"{n}_err" in epochs and epochs[f"{n}_err"].count()]
    window = _window(eclipse)
    panels = series(epochs, "orbital_phase", names, colour, window)
    edges = wrapped(np.array([float(eclipse[n]) for n in _EDGES]), np.mean(panels[0].xlim))
    if np.isfinite(edges).any():
        panels[0] = replace(panels[0], marks=[*panels[0].marks, _fit(eclipse, edges, panels[0])])
    if eclipse["subband_ingress"].count() + eclipse["subband_egress"].count():
        panels = [*(replace(panel, x=None) for panel in panels), _by_frequency(eclipse, panels[0])]
    return [_with_edges(panel, edges, "" if i else "Half flux") for i, panel in enumerate(panels)]


def eclipse_title(eclipse: xr.Dataset) -> str:
    """The duration and its power of frequency, or else the status."""
    duration, index = (
        plus_minus(float(eclipse[name]), float(eclipse[f"{name}_err"]))
        for name in ("duration", "duration_index")
    )
    if eclipse["duration"].isnull():
        return str(eclipse["status"].item())
    title = f"eclipse of {duration} turns at {float(eclipse['freq']):.4g} MHz"
    return title + f" · frequency index {index}" * bool(eclipse["duration_index"].notnull())


def _window(eclipse: xr.Dataset) -> Limits | None:
    if not (duration := float(eclipse["duration"])) > 0:
        return _observed_phases(eclipse)
    middle, reach = (float(eclipse["ingress"]) + duration / 2) % 1, min(_SHOWN * duration, 0.5)
    return middle - reach, middle + reach


def _observed_phases(eclipse: xr.Dataset) -> Limits | None:
    """The epochs and conjunction, unless they fill most of the orbit."""
    conjunction = float(np.nan_to_num(eclipse["conjunction_phase"], nan=0.5))
    limits = marks.axis_limits(wrapped(eclipse["orbital_phase"].values, conjunction), conjunction)
    return limits if np.ptp(limits) < 1 else None


def _fit(eclipse: xr.Dataset, edges: np.ndarray, panel: Panel) -> Mark:
    """Without one edge, the curve reaches only as far as the epochs do."""
    widths = np.nan_to_num([float(eclipse[f"{edge}_width"]) for edge in _EDGES], nan=1.0)
    x = np.linspace(panel.xlim[0], panel.xlim[1], _POINTS)
    flux = transmission(x, np.where(np.isnan(edges), [-np.inf, np.inf], edges), widths)
    if np.isnan(edges).any():
        phase = wrapped(eclipse["orbital_phase"].values, np.mean(panel.xlim))
        flux[(x < phase.min()) | (x > phase.max())] = np.nan
    return marks.line(panel.marks[0].axes, x, flux, marks.RED, width=1.1, label="Fit")


def _with_edges(panel: Panel, edges: np.ndarray, label: str) -> Panel:
    at = edges[np.isfinite(edges)]
    ends = at, panel.ylim[0], at, panel.ylim[1]
    lines = marks.segments(panel.marks[0].axes, *ends, marks.RED, dash="dotted", label=label)
    return replace(panel, marks=[lines, *panel.marks]) if len(at) else panel


def _by_frequency(eclipse: xr.Dataset, above: Panel) -> Panel:
    """Each sub-band's edges, and the power law about their mean middle."""
    axes, freq = (above.marks[0].axes[0], _EDGES_AT), eclipse["subband_freq"].values
    limits, layers = marks.axis_limits(freq, pad=0.25), list[Mark]()
    edges = wrapped(np.array([eclipse[f"subband_{edge}"] for edge in _EDGES]), np.mean(above.xlim))
    if np.isfinite(index := float(eclipse["duration_index"])):
        duration, error = (eclipse[f"subband_duration{end}"].values for end in ("", "_err"))
        known = np.isfinite(duration)
        weight, fine = (
            (duration / error)[known] ** 2,
            np.linspace(max(limits[0], freq[0] / 2), limits[1], 50),
        )
        scale = np.exp(np.average(np.log(duration * freq**-index)[known], weights=weight))
        middle = np.average(edges.mean(axis=0)[known], weights=weight)
        paths = [np.c_[middle + sign * scale * fine**index / 2, fine] for sign in (-1, 1)]
        layers.append(marks.line(axes, *marks.join_paths(paths), marks.RED, width=1.1))
    errors = np.ravel([eclipse[f"subband_{edge}_err"] for edge in _EDGES])
    x, y = edges.ravel(), np.tile(freq, 2)
    layers += [marks.segments(axes, x - errors, y, x + errors, y), marks.points(axes, x, y)]
    return Panel(layers, (above.size[0], 1.0), above.xlim, limits)
