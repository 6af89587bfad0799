"""What the figures call things, and how users' own text is kept from being interpreted."""

from pathlib import PurePath

import numpy as np
import xarray as xr

from pulsemorph.fitting.results.summary import with_error
from pulsemorph.plot.layout.description import (
    Axis,
)
from pulsemorph.spectra.contract import DM_UNIT
from pulsemorph.spectra.stokes import RM_UNIT

_LONGEST_TITLE = 90
_SYMBOLS = {
    "dm": "DM",
    "dm_index": "ε",
    "scattering_timescale": "τ",
    "scattering_index": "δ",
    "amplitude": "α",
    "spectral_index": "γ",
    "spectral_running": "β",
    "arrival_time": "t",
    "burst_width": "σ",
    "relative_log_fluence": "Δlog F",
    "relative_spectral_index": "Δγ",
}
_SECONDS = ("scattering_timescale", "arrival_time", "burst_width")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉", "]")

FREQUENCY = Axis("freq", "Frequency", unit="MHz")


def symbol(label: str) -> str:
    """A parameter as in the paper: "burst_width[1]" is σ₁."""
    name, _, component = label.partition("[")
    return _SYMBOLS.get(name, name) + component.translate(_SUBSCRIPTS)


def parameter_axis(label: str) -> tuple[Axis, float]:
    """A parameter's axis, and the factor that takes its values to that axis's unit."""
    name = label.partition("[")[0]
    unit = "ms" if name in _SECONDS else pretty_unit(DM_UNIT) if name == "dm" else None
    key = label.replace("[", "_").rstrip("]")
    return Axis(key, symbol(label), unit=unit), 1e3 if name in _SECONDS else 1.0


def pretty_unit(unit: str) -> str:
    return {DM_UNIT: "pc cm⁻³", RM_UNIT: "rad m⁻²"}.get(unit, unit)


def plus_minus(value: float, error: float) -> str:
    return with_error(value, error).replace("+/-", "±").replace("-", "−")


def measured(quantiles: np.ndarray) -> str:
    """The median and half the interval, from (lower end, median, upper end)."""
    return plus_minus(quantiles[1], (quantiles[2] - quantiles[0]) / 2)


def split_warnings(summary: str) -> tuple[str, list[str]]:
    """A summary without its warnings, and those."""
    lines = summary.splitlines()
    warnings = [line for line in lines if line.startswith("Warning: ")]
    return "\n".join(line for line in lines if line not in warnings).strip(), warnings


def title_of(labelled: xr.DataArray | xr.Dataset) -> str:
    """The source and the file's name, as far as they are known."""
    source, file = (str(labelled.attrs.get(name, "")) for name in ("source", "file"))
    title = " · ".join(part for part in (source, PurePath(file).name) if part)
    title = "".join(c if c.isprintable() else " " for c in title)
    return title if len(title) <= _LONGEST_TITLE else title[: _LONGEST_TITLE - 1] + "…"


def plain(name: str) -> str:
    """A user's name for a variable, without what either backend would interpret on an axis."""
    return "".join(c for c in name if c not in "<>$\\{}")


def as_html(text: str) -> str:
    """Besides markup, this escapes what Bokeh would take for TeX and HoloViews for a field."""
    return "".join(f"&#{ord(c)};" if c in "<>&\"'$\\{}" else c for c in text)


def as_matplotlib(text: str) -> str:
    return text.replace("$", r"\$")


def as_title(text: str) -> str:
    """HoloViews passes a title through `str.format`."""
    return text.replace("{", "{{").replace("}", "}}")
