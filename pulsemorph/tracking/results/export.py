"""Saving a track as netCDF, CSV, ECSV, TOAs or DMX lines."""

import os
from pathlib import Path

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.io.common.atomic import replacing
from pulsemorph.io.formats.netcdf import save
from pulsemorph.tracking.results.ecsv import write_track_ecsv
from pulsemorph.tracking.results.schema import SHAPE
from pulsemorph.tracking.results.tidying import tidied
from pulsemorph.tracking.timing.dmx import write_dmx
from pulsemorph.tracking.timing.toas import subband_toas, write_tim

FORMAT_VERSION = 1

_FIRST = (
    *("file", "status", "mjd", "orbital_phase", "snr", "dm", "dm_err", "dm_barycentric"),
    *("scattering_timescale", "scattering_timescale_err", "scattering_timescale_upper"),
    *("ref_freq", "flux", "flux_err", "flux_upper"),
)
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
# Text is quoted if it holds a character of the row's end, and readers end a row at either kind of
# line break. The noncharacter between them tells this end from any that a file's name holds.
_ROW_END = "\r\uffff\n"
TABLES = (".csv", ".ecsv", ".tim", ".dmx")


def save_result(
    track: xr.Dataset, path: str | os.PathLike[str], bands: int | ArrayLike | None = None
) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in TABLES:
        save(track, path)
        return
    track = tidied(track, f"A {suffix} file", () if suffix in (".csv", ".tim") else None)
    if suffix == ".tim":
        write_tim(track, path, None if bands is None else subband_toas(track, bands))
    elif suffix == ".dmx":
        write_dmx(track, path)
    elif suffix == ".ecsv":
        write_track_ecsv(track, path)
    else:
        text = _as_frame(track).to_csv(index=False, lineterminator=_ROW_END).replace(_ROW_END, "\n")
        with replacing(path) as temporary:
            temporary.write_bytes(text.encode(errors="backslashreplace"))


def _as_frame(track: xr.Dataset) -> pd.DataFrame:
    """A column for each variable, or for each of its components.

    The shape, the sub-bands and the residual profiles stay in netCDF.
    """
    columns: dict[str, object] = {}
    labels = [
        str(name)
        for name, coord in track.coords.items()
        if coord.dims == ("epoch",) and name != "mjd"
    ]
    for name in dict.fromkeys([*labels, *_FIRST, *map(str, track.data_vars)]):
        if name not in track.variables or name in SHAPE:
            continue
        if {"subband", "pulse_phase"} & set(track[name].dims):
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
