"""A track's pulse shape, at a few frequencies."""

import numpy as np
import xarray as xr

from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import (
    Axis,
    Panel,
)

_SIZE = (6.0, 2.4)
_SHOWN = 4


def shape_profiles(template: xr.DataArray) -> Panel:
    """Each profile is scaled to its peak."""
    axes = (
        Axis("shape_phase", "Phase", unit="turns"),
        Axis("Relative intensity", "Relative intensity"),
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
    return Panel(layers, _SIZE, (0.0, 1.0), limits, legend=True)
