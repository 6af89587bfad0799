"""Self-contained HTML reports of a fit and of a track."""

import os
from pathlib import PurePath

import numpy as np
import xarray as xr

from pulsemorph._version import __version__
from pulsemorph.fitting.results.summary import summarise
from pulsemorph.plot.backends.page import HtmlPage
from pulsemorph.plot.figures.dispatch import result_figure, spectrum_figure
from pulsemorph.plot.figures.series import default_x, x_axis_choices
from pulsemorph.plot.layout.text import plus_minus, split_warnings, title_of

_WORST = 10
_NAMING = ("Epoch", "File", "MJD", "S/N")
_POLARISED = {"rm": "RM", "linear_fraction": "L/I", "circular_fraction": "V/I"}


def write_fit_report(da: xr.DataArray, fit: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """The summary, warnings and figures of one fit of `da`."""
    main = spectrum_figure(da, fit, title="")
    page = _start(summarise(fit, models=True), title_of(da) or "Fit")
    found = bool(fit["n_components"])
    page.text("Data, model and residual" if found else "Data", "h2")
    page.figure(main)
    page.text("Masked channels are grey." + " The data are shown at the fitted DM." * found)
    if found and fit["channel_noise"].count() > 1:
        page.text("Sub-bands", "h2")
        page.figure(spectrum_figure(da, fit, kind="subbands", title=""))
    if found and fit.sizes["cov_i"] > 1:
        page.text("Correlations", "h2")
        page.figure(result_figure(fit, title=""))
    _finish(page, fit, {name: da.attrs.get(name) for name in ("assumed", "masked")}, path)


def write_track_report(
    track: xr.Dataset,
    path: str | os.PathLike[str],
    eclipse: xr.Dataset | None = None,
    colour: str | None = None,
) -> None:
    """The eclipse, the shape, the track, the residual map, and the epochs, the worst first."""
    from pulsemorph.fitting.shape.shared import shape_of_track
    from pulsemorph.tracking.analysis.doubts import doubtful_epochs
    from pulsemorph.tracking.analysis.eclipse_result.summary import summarise_eclipse
    from pulsemorph.tracking.results.summary import summarise_track

    page = _start(summarise_track(track), title_of(track) or "Track")
    if eclipse is not None:
        page.text("Eclipse", "h2")
        _add_summary(page, summarise_eclipse(eclipse))
        unwarned = eclipse.assign(warnings="")  # the summary has just given them
        page.figure(result_figure(unwarned, colour=colour, title=""))
    if shape_of_track(track) is not None and track["period"].count():
        page.text("Pulse shape", "h2")
        page.figure(result_figure(track, kind="shape", title=""))
        page.text(
            "Arrival times refer to the dashed line. The table marks the epochs that were used."
        )
    for x in x_axis_choices(track) or [default_x(track)]:
        page.text(f"Against {'date' if x == 'mjd' else x.replace('_', ' ')}", "h2")
        page.figure(result_figure(track, x, colour=colour, title=""))
    if "profile_residual" in track and track["profile_residual"].count():
        page.text("Changes of shape", "h2")
        page.figure(result_figure(track, kind="residuals", colour=colour, title=""))
        page.text("Each epoch's profile less the shared shape. Grey is where no pulse was fitted.")
    columns, doubts = _epochs(track), doubtful_epochs(track)
    page.text("Epochs to look at", "h2")
    if doubts:
        worst = ([*(columns[n][i] for n in _NAMING), why] for i, why in doubts[:_WORST])
        page.table((*_NAMING, "Reason"), worst)
    page.text(
        f"{len(doubts)} epochs are in doubt, and these are the worst."
        if len(doubts) > _WORST
        else "No other epoch is in doubt."
    )
    page.text("All epochs", "h2")
    page.table(tuple(columns), zip(*columns.values(), strict=True))
    _finish(page, track, {}, path)


def _add_summary(page: HtmlPage, text: str) -> None:
    summary, warnings = split_warnings(text)
    for warning in warnings:
        page.warning(warning)
    page.text(summary, "pre")


def _start(text: str, title: str) -> HtmlPage:
    page = HtmlPage(title)
    page.text(title, "h1")
    _add_summary(page, text)
    return page


def _finish(
    page: HtmlPage, result: xr.Dataset, notes: dict[str, str | None], path: str | os.PathLike[str]
) -> None:
    page.text("How this was made", "h2")
    version = result.attrs.get("pulsemorph_version", __version__)
    page.text(f"pulsemorph {version}, with the method of Fonseca et al. (2024).")
    for name, text in (notes | {"settings": result.attrs.get("settings")}).items():
        for line in (text or "").splitlines():
            page.text(f"{name.capitalize()}: {line}")
    page.write(path)


def _epochs(track: xr.Dataset) -> dict[str, list[str]]:
    """The cells of each column that this track has."""

    def numbers(name: str, form: str) -> list[str]:
        return [format(value, form) if np.isfinite(value) else "-" for value in track[name].values]

    def measured(name: str, factor: float = 1.0) -> list[str]:
        """A limit stands in place of a value."""
        ends = (factor * track.get(name + end, np.nan) for end in ("", "_err", "_upper"))
        rows = np.transpose(np.broadcast_arrays(*ends)).tolist()
        return [f"< {most:.3g}" if most > 0 else plus_minus(*value) for *value, most in rows]

    statuses = [str(status).partition(":") for status in track["status"].values]
    taught = np.broadcast_to(track.get("taught_shape", False), len(statuses))
    notes = zip(statuses, track["warnings"].values, strict=True)
    columns = {
        "Epoch": list(map(str, range(len(statuses)))),
        "File": [PurePath(file).name for file in track["file"].values],
        "MJD": numbers("mjd", ".4f"),
        "Orbital phase": numbers("orbital_phase", ".4f") if "orbital_phase" in track else [],
        "S/N": numbers("snr", ".1f"),
        "Flux": measured("flux") if "flux" in track else [],
        "Topocentric DM": measured("dm"),
        "Excess DM": measured("dm_excess") if "dm_excess" in track else [],
        "τ (ms)": measured("scattering_timescale", 1e3),
        **{label: measured(name) for name, label in _POLARISED.items() if name in track},
        "Status": [status[0] for status in statuses],
        "Taught the shape": ["yes" * bool(each) for each in taught],
        "Notes": [f"{status[2]} {warnings}".strip() for status, warnings in notes],
    }
    return {name: cells for name, cells in columns.items() if cells}
