"""τ against frequency."""

from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.plot.layout import marks
from pulsemorph.plot.layout.description import (
    Mark,
    Panel,
)
from pulsemorph.plot.layout.text import FREQUENCY, parameter_axis

_DETECTED = 2.0
_ONE_SIDED_95 = 1.645


def scattering_law(bands: xr.Dataset) -> list[list[Any]]:
    """On logarithmic axes. A τ within two errors of zero is drawn as its 95% upper limit."""
    axis, factor = parameter_axis("scattering_timescale")
    tau, error, predicted = (
        factor * bands[name].values
        for name in ("scattering_timescale", "scattering_timescale_err", "predicted")
    )
    freq, low, high = (bands[name].values for name in ("freq", "freq_low", "freq_high"))
    axes, found = (FREQUENCY, axis), tau > _DETECTED * error
    upper = np.where(~found & np.isfinite(error), tau + _ONE_SIDED_95 * error, np.nan)
    tau, xlim = np.where(found, tau, np.nan), marks.axis_limits(low, high, pad=0.04, log=True)
    layers: list[Mark] = []
    if (predicted > 0).all() and len(freq) > 1:
        law = np.polyfit(np.log(freq), np.log(predicted), 1)
        predicted = np.exp(np.polyval(law, np.log(xlim)))
        label = f"Whole band, index {law[0]:.2f}".replace("-", "−")
        layers.append(marks.line(axes, xlim, predicted, marks.RED, label=label))
    if found.any():
        layers += [
            marks.segments(axes, low, tau, high, tau, marks.GREY),
            marks.segments(axes, freq, tau - error, freq, tau + error),
            marks.points(axes, freq[found], tau[found], label="Sub-bands"),
        ]
    if (limited := upper > 0).any():
        style: dict[str, Any] = {"marker": "inverted_triangle", "size": 4, "label": "95% limit"}
        layers.append(marks.points(axes, freq[limited], upper[limited], marks.BLUE, **style))
    if not (found | limited).any():
        raise ParameterError("No sub-band is bright enough to measure τ in. Use fewer sub-bands.")
    ylim = marks.axis_limits(tau - error, tau + error, upper, predicted, log=True)
    return [[Panel(layers, (3.0, 2.2), xlim, ylim, logx=True, logy=True, legend=True)]]
