"""Self-contained HTML reports of a fit and of a track."""

import os
from collections.abc import Iterator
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
_EPOCH_COLUMNS = (
    "Epoch",
    "File",
    "MJD",
    "S/N",
    "Topocentric DM",
    "τ (ms)",
    "Status",
    "Taught the shape",
    "Notes",
)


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
    from pulsemorph.tracking.analysis.eclipse_summary import summarise_eclipse
    from pulsemorph.tracking.results.summary import summarise_track

    page = _start(summarise_track(track), title_of(track) or "Track")
    if eclipse is not None:
        page.text("Eclipse", "h2")
        _add_summary(page, summarise_eclipse(eclipse))
        if eclipse["status"] != "no eclipse":
            page.figure(result_figure(eclipse, colour=colour, title=""))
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
    rows, doubts = list(_epochs(track)), doubtful_epochs(track)
    page.text("Epochs to look at", "h2")
    if doubts:
        worst = ([*rows[index][:4], why] for index, why in doubts[:_WORST])
        page.table((*_EPOCH_COLUMNS[:4], "Reason"), worst)
    page.text(
        f"{len(doubts)} epochs are in doubt, and these are the worst."
        if len(doubts) > _WORST
        else "No other epoch is in doubt."
    )
    page.text("All epochs", "h2")
    page.table(_EPOCH_COLUMNS, rows)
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


def _epochs(track: xr.Dataset) -> Iterator[list[str]]:
    tau = "scattering_timescale"
    names = ["file", "mjd", "snr", "dm", "dm_err", tau, f"{tau}_err", f"{tau}_upper"]
    columns = (track[name].values.tolist() for name in (*names, "status", "warnings"))
    taught = np.broadcast_to(track.get("taught_shape", False), track.sizes["epoch"])
    for index, row in enumerate(zip(*columns, strict=True)):
        file, mjd, snr, dm, dm_err, time, time_err, limit, status, warnings = row
        kind, _, why = status.partition(":")
        yield [
            str(index),
            PurePath(file).name,
            f"{mjd:.4f}" if np.isfinite(mjd) else "-",
            f"{snr:.1f}" if np.isfinite(snr) else "-",
            plus_minus(dm, dm_err),
            f"< {1e3 * limit:.3g}" if limit > 0 else plus_minus(1e3 * time, 1e3 * time_err),
            kind,
            "yes" * bool(taught[index]),
            f"{why} {warnings}".strip(),
        ]
