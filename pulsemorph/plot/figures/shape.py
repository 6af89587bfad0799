"""A track's pulse shape, at a few frequencies."""

import holoviews as hv
import numpy as np
import xarray as xr

from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.panel_grid import PanelGrid, panel, panel_grid

_SIZE = (6.0, 2.4)
_SHOWN = 4


def shape_figure(template: xr.DataArray) -> PanelGrid:
    """Each profile is scaled to its peak."""
    axes = (
        hv.Dimension("shape_phase", label="Phase", unit="turns"),
        hv.Dimension("Relative intensity"),
    )
    chosen = template.isel(freq=np.unique(np.linspace(0, len(template) - 1, _SHOWN).astype(int)))
    profiles = chosen.values / chosen.values.max(axis=1, keepdims=True)
    limits, reference = marks.axis_limits(profiles, 0), float(template["reference_phase"])
    layers = [
        marks.segments(axes, reference, limits[0], reference, limits[1], marks.GREY, dash="dashed")
    ]
    layers += [
        marks.line(axes, template["phase"].values, profile, colour, label=f"{freq:.5g} MHz")
        for profile, freq, colour in zip(profiles, chosen["freq"].values, marks.CYCLE, strict=False)
    ]
    return panel_grid([[panel(layers, _SIZE, (0.0, 1.0), limits, legend=True)]])
