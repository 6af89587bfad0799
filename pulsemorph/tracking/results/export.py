"""Saving a track as netCDF, CSV or TOAs."""

import os
from pathlib import Path

import pandas as pd
import xarray as xr

from pulsemorph.fitting.results.schema import FORMAT_VERSION
from pulsemorph.io.common.atomic import replacing
from pulsemorph.io.formats.netcdf import save

_FIRST = (
    *("file", "status", "mjd", "orbital_phase", "snr", "dm", "dm_err", "dm_barycentric"),
    *("scattering_timescale", "scattering_timescale_err", "scattering_timescale_upper"),
    *("ref_freq", "flux", "flux_err", "flux_upper"),
)
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def save_result(track: xr.Dataset, path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tim"):
        save(track, path)
    elif suffix == ".tim":
        from pulsemorph.tracking.timing.toas import write_tim

        write_tim(track, path)
    else:
        with replacing(path) as temporary:
            _as_frame(track).to_csv(temporary, index=False, errors="backslashreplace")


def _as_frame(track: xr.Dataset) -> pd.DataFrame:
    """A column for each variable, or for each of its components; the shape stays in netCDF."""
    columns: dict[str, object] = {}
    labels = [str(name) for name, coord in track.coords.items() if coord.dims == ("epoch",)]
    for name in dict.fromkeys([*labels, *_FIRST, *map(str, track.data_vars)]):
        if name not in track.variables or name.startswith("shape_"):
            continue
        values = track[name].broadcast_like(track["status"]).transpose("epoch", ...).values
        if values.dtype.kind in "UOT":
            # A spreadsheet would run text that starts like a formula.
            columns[name] = ["'" * text.startswith(_FORMULA) + text for text in map(str, values)]
        elif values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}_{i}": column for i, column in enumerate(values.T)}
    return pd.DataFrame(columns | {"format_version": FORMAT_VERSION})
