"""The explorer of a track: click an epoch to see its data, model and residual."""

from functools import partial
from pathlib import PurePath

import holoviews as hv
import numpy as np
import panel as pn
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.io.result_kinds import is_track
from pulsemorph.plot.apps.panes import TextPane, figure_pane, showing_progress
from pulsemorph.plot.figures.dispatch import plot_result, plot_spectrum
from pulsemorph.plot.figures.series import INDEX, default_x, x_axis_choices
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.panel_grid import panel_grid
from pulsemorph.plot.layout.text import title_of
from pulsemorph.tracking.results.revisit import revisit

# Low enough that the chosen epoch is in view too.
_COMPACT = {"frame_height": 115}


class TrackExplorer:
    def __init__(self, track: xr.Dataset, source: xr.DataArray | None) -> None:
        if not is_track(track):
            raise ParameterError(
                "explore() on a Dataset is for a track. For one fit, use da.fitburst.explore(fit)."
            )
        self.track, self._source = track, source
        self.overview, self.figure = figure_pane(), figure_pane()
        self.heading, self.message, self.summary = (
            TextPane("epoch"),
            TextPane("message"),
            TextPane("summary"),
        )
        choices = x_axis_choices(track) or [default_x(track)]
        self.x = pn.widgets.Select(label="Against", options=choices, width=140)
        last = track.sizes["epoch"] - 1
        self.epoch = pn.widgets.IntInput(label="Epoch", value=None, start=0, end=last, width=100)
        self.x.param.watch(lambda _: self._show_track(), "value")
        self.epoch.param.watch(lambda _: self._show_epoch(), "value")
        self._cursor = hv.streams.Pipe(data=None)
        self._taps: list[hv.streams.Tap] = []
        self._show_track()
        self.heading.show("Click a point to see that epoch.")

    def view(self) -> pn.FlexBox:
        left = pn.Column(pn.Row(self.x, self.epoch), self.overview)
        right = pn.Column(self.heading.pane, self.message.pane, self.figure, self.summary.pane)
        return pn.FlexBox(left, right)

    def _show_track(self) -> None:
        self._taps, rows = [], []
        for frame in plot_result(self.track, self.x.value):
            options = frame.opts.get("plot", backend="bokeh").kwargs | _COMPACT
            cursor = hv.DynamicMap(partial(self._mark, frame), streams=[self._cursor])
            rows.append([(frame * cursor).opts(backend="bokeh", **options)])
            self._taps.append(hv.streams.Tap(source=cursor))
            self._taps[-1].add_subscriber(partial(self._tapped, frame, options))
        self.overview.object = panel_grid(rows, title_of(self.track))

    def _mark(self, frame: hv.Overlay, data: int | None) -> hv.Scatter:
        """A ring around the chosen epoch's point."""
        x, y, index = _points(frame)
        ring = hv.Scatter((x[index == data], y[index == data]), *frame.get(0).dimensions()[:2])
        style = {"line_color": marks.RED, "fill_alpha": 0, "line_width": 2, "size": 14}
        return ring.opts(backend="bokeh", **style)

    def _tapped(self, frame: hv.Overlay, options: dict, x: float, y: float) -> None:
        """Choose the point nearest in pixels, so that a small marker need not be hit."""
        across, up, index = _points(frame)
        scale = np.log if options["logy"] else np.asarray
        dx = (across - x) / np.ptp(options["xlim"]) * options["frame_width"]
        dy = (scale(up) - scale(y)) / np.ptp(scale(options["ylim"])) * options["frame_height"]
        if index.size:
            self.epoch.value = int(index[np.argmin(np.hypot(dx, dy))])

    def _show_epoch(self) -> None:
        if (index := self.epoch.value) is None:
            return
        row = self.track.isel(epoch=index)
        date = f"MJD {float(row['mjd']):.4f}" if row["mjd"].notnull() else ""
        parts = (f"Epoch {index}", PurePath(row["file"].item()).name, date, row["status"].item())
        self.heading.show(" · ".join(filter(None, parts)), "h3")
        self._cursor.send(index)
        self.figure.object = None
        self.summary.show("")
        with showing_progress(self.overview, self.message):
            da, fit = revisit(self.track, index, self._source)
            self.figure.object = plot_spectrum(da, fit)
            self.summary.summarise(fit)


def _points(frame: hv.Overlay) -> np.ndarray:
    """The x, y and epoch of every marker in a panel."""
    layers = [layer.array().astype(float) for layer in frame if INDEX in layer.vdims]
    return np.concatenate([np.empty((0, 3)), *layers]).T
