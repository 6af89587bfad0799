"""Which figure goes with which object."""

import os
from typing import Any

import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.export import save_figure
from pulsemorph.plot.scene import Parameters, Window, prepare
from pulsemorph.plot.sheet import Sheet, sheet
from pulsemorph.plot.subband_profiles import subband_profiles
from pulsemorph.plot.text import title_of
from pulsemorph.plot.waterfalls import comparison, waterfall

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
    **unknown: Any,
) -> Sheet:
    """The waterfall or, with a fit that found a pulse, data | model | residual.

    Args:
        kind: "waterfall", "residual" (data | model | residual) or "subbands" (profiles).
        save: A .png, .pdf, .svg or .html file to write.
        title: In place of the source and file name; "" for none.
        window: "auto" closes in on a narrow pulse; "all"; or (start, end) in s or turns.
        rebin: (channels, samples) in a pixel. The default suits the pulse's S/N.
        dedispersed: False leaves the data at their own DM, not the fit's.
        normalise: False shows the data's units, not S/N.
        n: How many sub-bands.
    """
    _refuse(unknown, "kind, window, rebin, dedispersed, normalise, n, ")
    if kind is not None and kind not in _KINDS:
        raise ParameterError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}.")
    if kind == "residual" and fit is None:
        raise ParameterError('kind="residual" needs a fit: da.fitburst.plot(fit).')
    scene = prepare(
        da, fit, window=window, rebin=rebin, dedispersed=dedispersed, normalise=normalise
    )
    if kind == "subbands":
        panels = subband_profiles(scene, n)
    elif kind == "waterfall" or scene.model is None:
        panels = waterfall(scene)
    else:
        panels = comparison(scene)
    notes = [title_of(da), f"DM {scene.dm:.6g} pc cm⁻³" if scene.dm else ""]
    if isinstance(fit, xr.Dataset) and fit["status"].item() != "ok":
        notes.append(str(fit["status"].item()).partition(":")[0])
    return _finish(panels, " · ".join(filter(None, notes)) if title is None else title, save)


def _refuse(unknown: dict[str, Any], own_options: str = "") -> None:
    if unknown:
        raise ParameterError(
            f"Unknown plot option {', '.join(unknown)}. The options are {own_options}title and save."
        )


def _finish(panels: list[list[Any]], title: str, save: Target) -> Sheet:
    figure = sheet(panels, str(title))
    if save is not None:
        save_figure(figure, save)
    return figure
