"""The widgets that set the arguments of a fit."""

from typing import Any

import panel as pn

from pulsemorph.errors import ParameterError
from pulsemorph.model import parameters as par
from pulsemorph.model.laws import SPECTRAL_LAWS
from pulsemorph.plot.apps.panes import WIDTH
from pulsemorph.plot.apps.state import ExplorerState

_WIDTH = WIDTH // 2 - 10
_FIXED_UNLESS_FREED = ("dm_index", "scattering_index")
_SCATTERING = {"auto": "auto", "yes": True, "no": False}


class Controls:
    """A choice of model, and for each parameter a box that fixes it at the value beside it."""

    def __init__(self) -> None:
        third = {"width": 120, "margin": 5}
        self.choices = {
            "components": pn.widgets.Select(label="Components", options=["auto"], **third),
            "scattering": pn.widgets.Select(label="Scattering", options=_SCATTERING, **third),
            "spectrum": pn.widgets.Select(
                label="Spectrum", options=["auto", *SPECTRAL_LAWS], **third
            ),
        }
        self.fixed, self.values = {}, {}
        for name, field in par.PARAMETERS.items():
            label = f"{name} (s)" if field.unit == "s" else name
            self.fixed[name] = pn.widgets.Checkbox(label=label, width=175, margin=(9, 0, 0, 5))
            self.values[name] = pn.widgets.TextInput(
                width=_WIDTH - 200, margin=(1, 5, 1, 0), css_classes=[f"value-{name}"]
            )

    def view(self) -> pn.Column:
        hint = "Tick a parameter to fix it. Give one value, or one for each component with commas."
        rows = (pn.Row(self.fixed[name], self.values[name]) for name in par.PARAMETERS)
        return pn.Column(pn.pane.HTML(hint, margin=5), pn.GridBox(*rows, ncols=2))

    def show(self, state: ExplorerState) -> None:
        """Take the settings and the values of the current fit."""
        settings = state.settings
        self.choices["components"].options = ["auto", *range(1, max(state.count, 7) + 2)]
        for name, widget in self.choices.items():
            widget.value = settings.get(name, "auto")
        fixed, freed = settings.get("fix", {}), settings.get("free", ())
        for name in par.PARAMETERS:
            held = name in _FIXED_UNLESS_FREED and name not in freed
            self.fixed[name].value = held or name in fixed
            self.values[name].value = ", ".join(map(str, fixed.get(name) or state.values(name)))

    def settings(self) -> dict[str, Any]:
        fix = {name: self._numbers(name) for name, box in self.fixed.items() if box.value}
        free = [name for name in _FIXED_UNLESS_FREED if name not in fix]
        for name in _FIXED_UNLESS_FREED:
            if fix.get(name) == [par.DEFAULTS[name]]:
                del fix[name]
        return {name: w.value for name, w in self.choices.items()} | {"fix": fix, "free": free}

    def _numbers(self, name: str) -> list[float]:
        text = self.values[name].value or ""
        try:
            return [float(part) for part in text.split(",")]
        except ValueError:
            raise ParameterError(
                f"To fix {name}, give a number or several with commas, not {text!r}."
            ) from None
