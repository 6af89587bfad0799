"""The explorer of a track: click an epoch to see its data, model and residual."""

from dataclasses import replace
from functools import partial
from pathlib import PurePath

import holoviews as hv
import numpy as np
import panel as pn
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.io.result_kinds import is_track
from pulsemorph.plot.apps.panes import (
    WIDTH,
    TextPane,
    download_button,
    figure_pane,
    showing_progress,
)
from pulsemorph.plot.backends.bokeh_backend import keep_style
from pulsemorph.plot.backends.panel_grid import dimension, frame_of, grid_of_frames
from pulsemorph.plot.figures.dispatch import plot_spectrum
from pulsemorph.plot.figures.series import INDEX, default_x, series, x_axis_choices
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import Panel, Points
from pulsemorph.plot.layout.text import title_of
from pulsemorph.spectra.contract import SECONDS_PER_DAY
from pulsemorph.tracking.results.revisit import revisit, without_epochs
from pulsemorph.tracking.results.tidying import tidied

# In inches. Low enough that the chosen epoch is in view too.
_SIZE = (6.5, 1.2)


class TrackExplorer:
    def __init__(self, track: xr.Dataset, source: xr.DataArray | None) -> None:
        if not is_track(track):
            raise ParameterError(
                "explore() on a Dataset is for a track. For one fit, use da.fitburst.explore(fit)."
            )
        self._whole, self._source = tidied(track, "explore()"), source
        self.track, self.left_out, self._fit = self._whole, set[int](), xr.Dataset()
        self.overview, self.figure = figure_pane(), figure_pane()
        self.heading, self.message, self.summary = (
            TextPane("epoch"),
            TextPane("message"),
            TextPane("summary"),
        )
        self.note = TextPane("note")
        choices = x_axis_choices(self.track) or [default_x(self.track)]
        self.x = pn.widgets.Select(label="Against", options=choices, width=140, margin=5)
        last = self.track.sizes["epoch"] - 1
        self.epoch = pn.widgets.IntInput(
            label="Epoch", value=None, start=0, end=last, width=100, margin=5
        )
        self.leave = pn.widgets.Button(
            label="Leave out", on_click=lambda _: self.toggle(), disabled=True, width=140, margin=5
        )
        self.save_fit = download_button("Save fit", "fit.nc", lambda: self._fit)
        self.save_fit.disabled = True
        self.save_track = download_button("Save track", "track.nc", lambda: self.track)
        self.x.param.watch(lambda _: self._show_track(), "value")
        self.epoch.param.watch(lambda _: self._show_epoch(), "value")
        self._cursor = hv.streams.Pipe(data=None)
        self._taps: list[hv.streams.Tap] = []
        self._show_track()
        self.heading.show("Click a point to see that epoch.")

    def view(self) -> pn.Column:
        buttons = pn.Row(self.leave, self.save_fit, self.save_track, align="end")
        return pn.Column(
            *(pn.Row(self.x, self.epoch, buttons), self.overview, self.note.pane),
            *(self.heading.pane, self.message.pane, self.figure, self.summary.pane),
            width=WIDTH,
        )

    def toggle(self) -> None:
        """Leave the chosen epoch out, or take it back."""
        self.left_out ^= {self.epoch.value or 0}
        self.track = without_epochs(self._whole, sorted(self.left_out))
        self._show_track()
        self._show_heading()
        items = ", ".join(_exclusion(self._whole, index) for index in sorted(self.left_out))
        self.note.show(
            f"To leave these out of the shape too, track with exclude=[{items}]" * bool(items)
        )

    def _show_track(self) -> None:
        self._taps, rows = [], []
        for each in series(self.track, self.x.value, None):
            panel = replace(each, size=_SIZE)
            frame = frame_of(panel)
            cursor = hv.DynamicMap(partial(self._mark, panel), streams=[self._cursor])
            options = frame.opts.get("plot", backend="bokeh").kwargs | {"hooks": [keep_style]}
            rows.append([(frame * cursor).opts(backend="bokeh", **options)])
            self._taps.append(hv.streams.Tap(source=cursor))
            self._taps[-1].add_subscriber(partial(self._tapped, panel))
        self.overview.object = grid_of_frames(rows, title_of(self.track))

    def _mark(self, panel: Panel, data: int | None) -> hv.Scatter:
        """A ring around the chosen epoch's point."""
        x, y, index = _points(panel)
        ring = hv.Scatter(
            (x[index == data], y[index == data]), *map(dimension, panel.marks[0].axes)
        )
        style = {"line_color": marks.RED, "fill_alpha": 0, "line_width": 2, "size": 14}
        return ring.opts(backend="bokeh", **style)

    def _tapped(self, panel: Panel, x: float, y: float) -> None:
        """Choose the point nearest in pixels, so that a small marker need not be hit."""
        across, up, index = _points(panel)
        scale = np.log if panel.logy else np.asarray
        dx = (across - x) / np.ptp(panel.xlim) * panel.size[0]
        dy = (scale(up) - scale(y)) / np.ptp(scale(panel.ylim)) * panel.size[1]
        if index.size:
            self.epoch.value = int(index[np.argmin(np.hypot(dx, dy))])

    def _show_heading(self) -> None:
        row = self.track.isel(epoch=(index := self.epoch.value))
        date = f"MJD {float(row['mjd']):.4f}" if row["mjd"].notnull() else ""
        parts = (f"Epoch {index}", PurePath(row["file"].item()).name, date, row["status"].item())
        self.heading.show(" · ".join(filter(None, parts)), "h3")
        self.leave.param.update(
            label="Take back" if index in self.left_out else "Leave out", disabled=False
        )

    def _show_epoch(self) -> None:
        if (index := self.epoch.value) is None:
            return
        self._show_heading()
        self._cursor.send(index)
        self.figure.object, self.save_fit.disabled = None, True
        self.summary.show("")
        with showing_progress(self.overview, self.message):
            da, self._fit = revisit(self._whole, index, self._source)
            self.figure.object = plot_spectrum(da, self._fit)
            self.summary.summarise(self._fit)
            self.save_fit.param.update(filename=f"epoch_{index}.fit.nc", disabled=False)


def _exclusion(track: xr.Dataset, index: int) -> str:
    """How `exclude=` names this epoch: by its file if that holds no other, or else by its date."""
    file, mjd = str(track["file"].values[index]), float(track["mjd"][index])
    if (file and (track["file"] == file).sum() == 1) or np.isnan(mjd):
        return repr(file)
    reach = max(np.nan_to_num(float(track["duration"][index])) if "duration" in track else 0, 0.1)
    return f"({mjd - reach / 2 / SECONDS_PER_DAY:.7f}, {mjd + reach / 2 / SECONDS_PER_DAY:.7f})"


def _points(panel: Panel) -> np.ndarray:
    """The x, y and epoch of every marker in a panel."""
    epochs = (mark for mark in panel.marks if isinstance(mark, Points) and INDEX in mark.hover)
    return np.hstack([np.empty((3, 0)), *([mark.x, mark.y, mark.hover[INDEX]] for mark in epochs)])
