"""The explorer of one spectrum: mask, change the model, refit, and copy the code."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import panel as pn
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.model import parameters as par
from pulsemorph.plot.apps.controls import Controls
from pulsemorph.plot.apps.panes import (
    WIDTH,
    TextPane,
    download_button,
    figure_pane,
    showing_progress,
)
from pulsemorph.plot.apps.state import ExplorerState
from pulsemorph.plot.backends.panel_grid import dimension
from pulsemorph.plot.figures.dispatch import plot_spectrum
from pulsemorph.plot.layout.text import FREQUENCY

_HINT = "Drag up or down over a waterfall to mask channels."
_STALE = "The masks have changed since this fit. Press Fit to apply them."


class SpectrumExplorer:
    def __init__(self, state: ExplorerState) -> None:
        self.state, self.controls, self.figure = state, Controls(), figure_pane()
        self.message, self.note = TextPane("message"), TextPane("note")
        self.summary, self.code = TextPane("summary"), TextPane("code")
        self.removable = pn.widgets.Select(width=110, margin=5, options=[0])
        self.save = download_button("Save fit", "fit.nc", self._current_fit)
        self._clipboard = pn.widgets.TextAreaInput(visible=False, max_length=10**6)
        self._drags: list[hv.streams.BoundsXY] = []
        self._show_fit()

    def view(self) -> pn.Column:
        copy = pn.widgets.Button(label="Copy the Python", width=140, margin=5)
        copy.js_on_click({"text": self._clipboard}, "navigator.clipboard.writeText(text.value)")
        model = pn.Row(
            *self.controls.choices.values(),
            self._button("Fit", self.refit, color="primary", align="end"),
            self._button("Undo mask", self.unmask, align="end"),
        )
        components = (
            self._button("Add component", self.add),
            self._button("Remove component", self.remove),
        )
        return pn.Column(
            model,
            pn.Row(*components, self.removable, self.save, copy),
            *(self.message.pane, self.figure, self.note.pane, self.controls.view()),
            *(self.summary.pane, self.code.pane, self._clipboard),
            width=WIDTH,
        )

    def refit(self) -> None:
        settings = self.controls.settings()
        if settings["components"] != self.state.settings.get("components", "auto"):
            settings["guess"] = None
        self.state.refit(settings)
        self._show_fit()

    def add(self) -> None:
        """The new component is looked for in the residuals of the present ones."""
        self._resize(self.state.count + 1, self.state.guess_without())

    def remove(self) -> None:
        if self.state.count < 2:
            raise ParameterError("There is no component to spare: a model needs at least one.")
        self._resize(self.state.count - 1, self.state.guess_without(self.removable.value))

    def mask(self, low: float, high: float) -> None:
        self.state.mask(low, high)
        self._show_data()

    def unmask(self) -> None:
        if self.state.masks:
            self.state.masks.pop()
            self._show_data()

    def _current_fit(self) -> xr.Dataset:
        assert self.state.fit is not None
        return self.state.fit

    def _resize(self, count: int, guess: dict[str, Any]) -> None:
        """Values and bounds given for each component no longer match, so they are let go."""
        settings = self.controls.settings() | {"bounds": self.state.settings.get("bounds", {})}
        for kind in ("fix", "bounds"):
            settings[kind] = {k: v for k, v in settings[kind].items() if k in par.GLOBAL}
        self.state.refit(settings | {"components": count, "guess": guess})
        self._show_fit()

    def _button(self, name: str, action: Callable[[], None], **style: Any) -> pn.widgets.Button:
        def run(_: Any) -> None:
            with showing_progress(self.figure, self.message):
                action()

        return pn.widgets.Button(label=name, on_click=run, width=140, margin=5, **style)

    def _dragged(self, bounds: tuple[float, float, float, float]) -> None:
        with showing_progress(self.figure, self.message):
            self.mask(bounds[1], bounds[3])

    def _show_fit(self) -> None:
        self.controls.show(self.state)
        self.save.disabled = self.state.fit is None
        self.removable.options = {f"number {i}": i for i in range(max(self.state.count, 1))}
        if self.state.fit is not None:
            self.summary.summarise(self.state.fit)
        self._show_data()

    def _show_data(self) -> None:
        state = self.state
        # A fit has no model for channels that were masked when it was made.
        covered = set(state.fitted_masks) <= set(state.masks)
        figure = plot_spectrum(state.data, state.fit if covered else None)
        self._drags = []
        for frame in figure:
            if isinstance(frame, hv.Empty):
                continue
            # The panels share one toolbar, so one that pans would make all of them pan.
            frame.opts(backend="bokeh", active_tools=[])
            if frame.get(0).kdims[1:] == [dimension(FREQUENCY)]:
                frame.get(0).opts(backend="bokeh", tools=["ybox_select", "hover"])
                frame.opts(backend="bokeh", active_tools=["ybox_select"])
                self._drags.append(hv.streams.BoundsXY(source=frame.get(0)))
                self._drags[-1].add_subscriber(self._dragged)
        self.figure.object = figure
        stale = state.fit is not None and state.masks != state.fitted_masks
        ranges = ", ".join(f"{low:g}–{high:g}" for low, high in state.masks)
        self.note.show(f"Masked: {ranges} MHz. " * bool(ranges) + (_STALE if stale else _HINT))
        self._clipboard.value = state.code()
        self.code.show(state.code(), "pre")
