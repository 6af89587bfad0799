"""A spectrum's description, for people."""

import numpy as np
import xarray as xr

from pulsemorph.spectra.contract import COORDINATES, batch_dims, sample_axis
from pulsemorph.spectra.stokes import RM_COORDINATES, STOKES_ATTRS, has_stokes

_SCALARS = ("period", "duration", "dm_incoherent", "dm_coherent", "mjd", "align_freq")


def describe(da: xr.DataArray, subints: int = 1) -> str:
    """What was read into `da` from a file with `subints` sub-integrations, and what was assumed."""
    axis, freq = sample_axis(da), da.freq.values
    masked = int(da.isnull().all([*batch_dims(da), axis]).sum())
    rows = [(name, da.attrs.get(name)) for name in ("file", "format", "source", "telescope")]
    rows += [
        ("position", " ".join(da.attrs.get(name, "") for name in ("ra", "dec")).strip()),
        ("channels", f"{freq.size} from {freq[0]:.8g} to {freq[-1]:.8g} MHz, {masked} masked"),
        ("channel_width", _span(da, "channel_width")),
    ]
    if axis == "phase":
        rows += [("bins", da.sizes[axis]), ("subints", subints)]
    else:
        step = float(da.time[1] - da.time[0])
        rows.append(("samples", f"{da.sizes[axis]} of {step:.8g} s, {_span(da, 'time')}"))
    for dim in batch_dims(da):
        rows.append(
            (
                dim,
                "I, Q, U, V" if dim == "stokes" and has_stokes(da) else f"{da.sizes[dim]} spectra",
            )
        )
    rows += [(name, _span(da, name)) for name in (*_SCALARS, *RM_COORDINATES) if name in da.coords]
    for name, key in ("calibrated", STOKES_ATTRS[0]), ("parallactic", STOKES_ATTRS[1]):
        rows.append((name, {0: "no", 1: "yes"}.get(da.attrs.get(key, -1))))
    if ephemeris := da.attrs.get("ephemeris"):
        rows.append(("ephemeris", f"{len(ephemeris.splitlines())} lines"))
    for name in ("masked", "assumed"):
        rows += [(name, line) for line in da.attrs.get(name, "").splitlines()]
    return "\n".join(f"{name:<15}{text}" for name, text in rows if text)


def _span(da: xr.DataArray, name: str) -> str:
    digits = {"mjd": 15, "period": 12}.get(name, 7)
    ends = dict.fromkeys(f"{end(da[name].values):.{digits}g}" for end in (np.min, np.max))
    return f"{' to '.join(ends)} {'' if name == 'mjd' else COORDINATES[name].unit}".strip()
