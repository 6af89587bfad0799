"""Which figure goes with which object. The accessors document the options."""

import os
from collections.abc import Sequence
from typing import Any

import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.backends.export import save_figure
from pulsemorph.plot.figures.corner import choose, corner, draws_of
from pulsemorph.plot.figures.correlations import correlation_matrix
from pulsemorph.plot.figures.scans import interval_text, scan_figure
from pulsemorph.plot.figures.scattering_law import scattering_law
from pulsemorph.plot.figures.series import series
from pulsemorph.plot.figures.subband_profiles import subband_profiles
from pulsemorph.plot.figures.waterfalls import comparison, waterfall
from pulsemorph.plot.layout.displayed_spectrum import Parameters, Window, prepare_display
from pulsemorph.plot.layout.panel_grid import PanelGrid, panel_grid
from pulsemorph.plot.layout.text import plus_minus, title_of

Target = str | os.PathLike[str] | None
_KINDS = ("waterfall", "residual", "subbands")


def plot_spectrum(
    da: xr.DataArray,
    fit: Parameters | None = None,
    *,
    kind: str | None = None,
    save: Target = None,
    title: str | None = None,
    window: Window = "auto",
    rebin: tuple[int, int] | None = None,
    dedispersed: bool = True,
    normalise: bool = True,
    n: int | None = None,
) -> PanelGrid:
    """The waterfall or, with a fit that found a pulse, data | model | residual."""
    if kind is not None and kind not in _KINDS:
        raise ParameterError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}.")
    if kind == "residual" and fit is None:
        raise ParameterError('kind="residual" needs a fit: da.fitburst.plot(fit).')
    displayed = prepare_display(
        da, fit, window=window, rebin=rebin, dedispersed=dedispersed, normalise=normalise
    )
    if kind == "subbands":
        panels = subband_profiles(displayed, n)
    elif kind == "waterfall" or displayed.model is None:
        panels = waterfall(displayed)
    else:
        panels = comparison(displayed)
    notes = [title_of(da), f"DM {displayed.dm:.6g} pc cm⁻³" if displayed.dm else ""]
    if isinstance(fit, xr.Dataset) and fit["status"].item() != "ok":
        notes.append(str(fit["status"].item()).partition(":")[0])
    return _finish(panels, " · ".join(filter(None, notes)) if title is None else title, save)


def plot_result(
    result: xr.Dataset,
    x: str | None = None,
    *,
    y: Sequence[str] | str | None = None,
    save: Target = None,
    title: str | None = None,
) -> PanelGrid:
    """A track or a batch of fits, a scan, sub-bands, or one fit's correlation matrix."""
    heading = title_of(result)
    if "status" in result and result["status"].ndim:
        panels = series(result, x, y)
    elif x is not None or y is not None:
        raise ParameterError("x and y are for a track or a batch of fits. Leave them out here.")
    elif "probability" in result and result["probability"].ndim:
        panels, heading = scan_figure(result), interval_text(result)
    elif "subband" in result.dims:
        panels = scattering_law(result)
        index, error = (float(result[f"scattering_index{end}"]) for end in ("", "_err"))
        heading = f"Index from the sub-bands: {plus_minus(index, error)}" if error > 0 else ""
    elif "covariance" in result:
        panels = correlation_matrix(result)
    else:
        raise ParameterError(
            "plot() draws a track, a fit, a scan or sub-bands, and this Dataset is none of them. "
            "For one epoch of a track, use track.fitburst.explore()."
        )
    return _finish(panels, heading if title is None else title, save)


def plot_posterior(
    tree: xr.DataTree,
    *,
    parameters: Sequence[str] | str | None = None,
    save: Target = None,
    title: str | None = None,
) -> PanelGrid:
    """The corner plot."""
    draws = draws_of(tree)
    chosen = choose(list(draws), parameters)
    if title is None:
        cut = parameters is None and len(chosen) < len(draws)
        title = f"{len(chosen)} of {len(draws)} parameters" if cut else ""
    return _finish(corner({label: draws[label] for label in chosen}), title, save)


def _finish(panels: list[list[Any]], title: str, save: Target) -> PanelGrid:
    figure = panel_grid(panels, str(title))
    if save is not None:
        save_figure(figure, save)
    return figure
