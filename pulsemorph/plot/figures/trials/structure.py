"""A burst's structure against trial DM."""

import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import Axis, Panel, Rows
from pulsemorph.plot.layout.text import parameter_axis, plus_minus, title_of


def structure_curve(result: xr.Dataset) -> tuple[Rows, str]:
    """The curve, with lines at the best DM and one error to each side; and a title."""
    if result["status"] != "ok":
        raise ParameterError("No burst stands above the noise, so there is no curve to draw.")
    axes = parameter_axis("dm")[0], Axis("structure", "Structure / noise")
    trials, curve = result["trial_dm"].values, result["structure"].values
    dm, error = float(result["dm"]), float(result["dm_err"])
    low, high = marks.axis_limits(curve, 0)
    ends = [dm - error, dm + error]
    layers = [
        marks.segments(axes, ends, low, ends, high, marks.GREY, dash="dashed"),
        marks.segments(axes, dm, low, dm, high, marks.RED),
        marks.line(axes, trials, curve, marks.BLUE),
    ]
    panel = Panel(layers, (3.6, 2.0), (float(trials[0]), float(trials[-1])), (low, high))
    value = f"Structure DM {plus_minus(dm, error)} pc cm⁻³"
    return [[panel]], " · ".join(filter(None, (title_of(result), value)))
