"""Which figure goes with which object. The accessors document the options.

The `*_figure` functions only describe a figure. The `plot_*` ones also load HoloViews for it.
"""

import os
from collections.abc import Sequence
from typing import Any

import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.io.result_kinds import is_eclipse, is_polarimetry, is_structure, is_track
from pulsemorph.plot.backends.export import save_figure
from pulsemorph.plot.figures.subband_profiles import subband_profiles
from pulsemorph.plot.figures.waterfalls import comparison, waterfall
from pulsemorph.plot.layout.description import Figure, Rows
from pulsemorph.plot.layout.displayed_spectrum import Parameters, Window, prepare_display
from pulsemorph.plot.layout.text import plus_minus, title_of

Target = str | os.PathLike[str] | None
_KINDS = ("waterfall", "residual", "subbands")
_KINDS_OF_TRACK = ("series", "eclipse", "residuals", "shape")


def plot_spectrum(
    da: xr.DataArray, fit: Parameters | None = None, *, save: Target = None, **options: Any
) -> Any:
    return _finish(spectrum_figure(da, fit, **options), save)


def plot_result(
    result: xr.Dataset, x: str | None = None, *, save: Target = None, **options: Any
) -> Any:
    return _finish(result_figure(result, x, **options), save)


def plot_posterior(
    tree: xr.DataTree,
    *,
    parameters: Sequence[str] | str | None = None,
    save: Target = None,
    title: str | None = None,
) -> Any:
    """The corner plot."""
    from pulsemorph.plot.figures.corner import choose, corner, draws_of

    draws = draws_of(tree)
    chosen = choose(list(draws), parameters)
    if title is None:
        cut = parameters is None and len(chosen) < len(draws)
        title = f"{len(chosen)} of {len(draws)} parameters" if cut else ""
    return _finish(Figure(corner({label: draws[label] for label in chosen}), str(title)), save)


def spectrum_figure(
    da: xr.DataArray,
    fit: Parameters | None = None,
    *,
    kind: str | None = None,
    title: str | None = None,
    window: Window = "auto",
    rebin: tuple[int, int] | None = None,
    dedispersed: bool = True,
    normalise: bool = True,
    n: int | None = None,
) -> Figure:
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
    return Figure(panels, " · ".join(filter(None, notes)) if title is None else str(title))


def result_figure(
    result: xr.Dataset,
    x: str | None = None,
    *,
    y: Sequence[str] | str | None = None,
    kind: str | None = None,
    colour: str | None = None,
    title: str | None = None,
) -> Figure:
    """A track or a batch of fits, an eclipse, a scan, sub-bands, or one fit's correlations."""
    if kind is not None and (kind not in _KINDS_OF_TRACK or not is_track(result)):
        raise ParameterError(
            f"kind is for a track, and must be one of {', '.join(_KINDS_OF_TRACK)}, not {kind!r}."
        )
    if is_eclipse(result) or ("status" in result and result["status"].ndim):
        panels, heading = _of_epochs(result, x, y, kind or "series", colour)
    elif x is not None or y is not None or colour is not None:
        raise ParameterError(
            "x and y and colour are for a track or a batch of fits. Leave them out here."
        )
    else:
        panels, heading = _of_one_fit(result)
    return Figure(panels, heading if title is None else str(title))


def _of_epochs(
    result: xr.Dataset, x: str | None, y: Any, kind: str, colour: str | None
) -> tuple[Rows, str]:
    from pulsemorph.fitting.shape.arrays import template_of
    from pulsemorph.plot.figures.eclipse import eclipse_rows, eclipse_title
    from pulsemorph.plot.figures.residual_map import residual_map
    from pulsemorph.plot.figures.series import series
    from pulsemorph.plot.figures.shape import shape_profiles
    from pulsemorph.tracking.analysis.eclipse import eclipse
    from pulsemorph.tracking.results.tidying import tidied

    heading, kind = title_of(result), "eclipse" if is_eclipse(result) else kind
    if (y is not None and kind != "series") or (x is not None and kind in ("eclipse", "shape")):
        raise ParameterError(f"The figure of the {kind} has its own axes. Leave out x and y.")
    if is_track(result):
        result = tidied(result, "plot()", ("scattering_timescale", "snr"))
    if kind == "eclipse":
        found = result if is_eclipse(result) else eclipse(result)
        heading = " · ".join(filter(None, (heading, eclipse_title(found))))
        return eclipse_rows(found, colour), heading
    if kind == "residuals":
        return residual_map(result, x, colour), heading
    if kind == "shape":
        return [[shape_profiles(template_of(result))]], heading
    return [[panel] for panel in series(result, x, y, colour)], heading


def _of_one_fit(result: xr.Dataset) -> tuple[Rows, str]:
    from pulsemorph.plot.figures.correlations import correlation_matrix
    from pulsemorph.plot.figures.scans import interval_text, scan_figure
    from pulsemorph.plot.figures.scattering_law import scattering_law
    from pulsemorph.plot.figures.trials.polarimetry import polarimetry_panels
    from pulsemorph.plot.figures.trials.structure import structure_curve

    if is_polarimetry(result):
        return polarimetry_panels(result)
    if is_structure(result):
        return structure_curve(result)
    if "probability" in result and result["probability"].ndim:
        return scan_figure(result), interval_text(result)
    if "subband" in result.dims and "predicted" in result:
        index, error = (float(result[f"scattering_index{end}"]) for end in ("", "_err"))
        heading = f"Index from the sub-bands: {plus_minus(index, error)}" if error > 0 else ""
        return scattering_law(result), heading
    if "covariance" in result:
        return correlation_matrix(result), title_of(result)
    raise ParameterError(
        "plot() draws a track, a fit, a scan or sub-bands, and this Dataset is none of them. "
        "For one epoch of a track, use track.fitburst.explore()."
    )


def _finish(figure: Figure, save: Target) -> Any:
    from pulsemorph.plot.backends.panel_grid import panel_grid

    if save is not None:
        save_figure(figure, save)
    return panel_grid(figure)
