"""Short tables with units and descriptions, in astropy's ECSV."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph._version import __version__
from pulsemorph.fitting.results.schema import with_errors
from pulsemorph.io.common.atomic import replacing
from pulsemorph.spectra.fields import Field
from pulsemorph.spectra.turns import conjunction_of
from pulsemorph.tracking.analysis.eclipse import FIELDS, OF_A_BAND
from pulsemorph.tracking.results.schema import VARIABLES

FORMAT_VERSION = 1

_TAU = "scattering_timescale"
# A number comes first, because a line that starts with a file's "#" would be a comment.
_OF_A_TRACK = (
    *("mjd", "orbital_phase", "status", "snr", "dm", "dm_err", "dm_excess", "dm_excess_err"),
    *(_TAU, f"{_TAU}_err", f"{_TAU}_upper", "flux", "flux_err", "w50", "w50_err"),
    *("shape_changed", "file"),
)
_UNITS = {"turn": "cycle"}
_DESCRIPTIONS = {name: field.meaning for name, field in VARIABLES.items()} | {
    "mjd": "UTC date of the epoch at the telescope",
    "dm": "topocentric dispersion measure",
    "dm_err": "error of dm, without dm_shape_err, which all epochs share",
    _TAU: "scattering time at ref_freq, where it is detected",
    "flux": "mean over period and band in data units; with no pulse, measured where it is expected",
}


def write_track_ecsv(track: xr.Dataset, path: str | os.PathLike[str]) -> None:
    columns = {name: track[name].variable for name in _OF_A_TRACK if name in track.variables}
    unscattered = track[_TAU] == 0
    for name in _TAU, f"{_TAU}_err":
        unlimited = np.where(track[f"{_TAU}_upper"].notnull() | unscattered, np.nan, track[name])
        columns[name] = columns[name].copy(data=unlimited)
    if "measured_flux" in track:
        for name in "flux", "flux_err":
            columns[name] = columns[name].copy(data=track[f"measured_{name}"].values)
    meta = {"ref_freq_mhz": float(track["ref_freq"]), "conjunction_phase": conjunction_of(track)}
    for name in "dm_shape_err", f"{_TAU}_shape_err":
        meta[name] = float(track[name].median()) if track[name].count() else np.nan
    _write(columns, _DESCRIPTIONS, _meta(track, meta.items()), path)


def write_eclipse_ecsv(eclipse: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """A row for the whole band and one for each sub-band. The other results are in the header."""
    names = ["whole", *(f"sub-band {i}" for i in range(eclipse.sizes["subband"]))]
    columns = {"band": xr.Variable("row", names, {"long_name": "the whole band, or a part of it"})}
    for name, field in OF_A_BAND.items():
        values = np.append(eclipse[name].values, eclipse[f"subband_{name}"].values)
        columns[name] = field.variable(values, ("row",))
    for field in with_errors(Field("duration_days", "d", "duration in days")):
        turns = columns[field.name.replace("_days", "")].values
        days = turns * eclipse.attrs.get("orbital_period", np.nan)
        columns[field.name] = field.variable(days, ("row",))
    for name in "duration_index", "duration_index_err":
        values = np.append(eclipse[name].values, np.full(len(names) - 1, np.nan))
        columns[name] = FIELDS[name].variable(values, ("row",))
    others = (f for name, f in FIELDS.items() if name not in OF_A_BAND and not f.dims)
    entries = (
        (f"{f.name} ({f.unit})" if f.unit else f.name, eclipse[f.name].item()) for f in others
    )
    _write(columns, {}, _meta(eclipse, entries), path, ".5g")


def write_binned_ecsv(binned: xr.Dataset, path: str | os.PathLike[str]) -> None:
    names = ["orbital_phase", *(str(n) for n in binned.data_vars if binned[n].ndim == 1)]
    meta = {"ref_freq_mhz": float(binned["ref_freq"]), "conjunction_phase": conjunction_of(binned)}
    _write({name: binned[name].variable for name in names}, {}, _meta(binned, meta.items()), path)


def _meta(result: xr.Dataset, entries: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    orbit: tuple[tuple[str, Any], ...] = (
        ("orbital_period_days", float(result.attrs.get("orbital_period", np.nan))),
        ("orbital_phase_origin", str(result.attrs.get("orbital_phase_origin", ""))),
    )
    known = {
        name: _one_line(value) if isinstance(value, str) else value
        for name, value in (("source", str(result.attrs.get("source", ""))), *orbit, *entries)
        if (value if isinstance(value, str) else not np.isnan(value))
    }
    return {"format_version": FORMAT_VERSION, "pulsemorph_version": __version__, **known}


def _write(
    columns: Mapping[str, xr.Variable],
    descriptions: Mapping[str, str],
    meta: dict[str, Any],
    path: str | os.PathLike[str],
    number_format: str | None = None,
) -> None:
    """`number_format` is for showing and exporting the table. The file holds every digit."""
    from astropy.table import MaskedColumn, Table

    table = Table(meta=meta)
    for name, variable in columns.items():
        values, unit = variable.values, variable.attrs.get("units", "")
        if values.dtype.kind in "UOT":
            values = np.array([_one_line(str(text)) for text in values])
        table[name] = MaskedColumn(
            values,
            mask=np.isnan(values) if values.dtype.kind == "f" else False,
            format=number_format if values.dtype.kind == "f" else None,
            unit=_UNITS.get(unit, unit) or None,
            description=descriptions.get(name, variable.attrs.get("long_name")),
        )
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        table.write(file, format="ascii.ecsv")


def _one_line(text: str) -> str:
    """In ASCII, which is all that TOPCAT reads. Other characters become escapes."""
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in text)
