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
from pulsemorph.tracking.analysis.eclipse_result.derived import eclipse_derived, has_axis
from pulsemorph.tracking.analysis.eclipse_result.schema import DERIVED, FIELDS, completed
from pulsemorph.tracking.results.schema import VARIABLES

FORMAT_VERSION, ECLIPSE_FORMAT_VERSION = 1, 2

_TAU = "scattering_timescale"
# A number comes first, because a line that starts with a file's "#" would be a comment.
_OF_A_TRACK = (
    *("mjd", "orbital_phase", "status", "snr", "dm", "dm_err", "dm_excess", "dm_excess_err"),
    *(_TAU, f"{_TAU}_err", f"{_TAU}_upper", "flux", "flux_err", "w50", "w50_err"),
    *("rm", "rm_err", "rm_excess", "rm_excess_err", "linear_fraction", "linear_fraction_err"),
    *("linear_fraction_upper", "circular_fraction", "circular_fraction_err"),
    *("shape_changed", "file", "dm_barycentric", "dm_total_err", f"{_TAU}_total_err"),
    *("scattering_excess", "scattering_excess_err", "rm_shape_err", "polarisation_status"),
)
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
    for name in filter(columns.__contains__, (_TAU, f"{_TAU}_err", f"{_TAU}_total_err")):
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
    """A row for the whole band, each sub-band, each of several orbits, and each dip.

    What has one value for the whole eclipse is in the first row.
    """
    eclipse, fields = completed(eclipse), FIELDS | DERIVED
    if has_axis(eclipse) and "separation" not in eclipse:
        eclipse = eclipse.assign(eclipse_derived(eclipse))
    if eclipse.sizes["orbit"] == 1:
        eclipse = eclipse.isel(orbit=slice(0))
    kinds = {"subband": "sub-band", "orbit": "orbit", "dip": "dip"}
    rows = [("", "whole")] + [
        (dim, f"{kind} {number}") for dim, kind in kinds.items() for number in eclipse[dim].values
    ]
    dims, labels = np.transpose(rows)
    columns = {"band": xr.Variable("row", labels, {"long_name": "what the row describes"})}
    for name, field in fields.items():
        if name in eclipse:
            name, values = name.removeprefix("subband_"), eclipse[name].values
            if name not in columns:
                blanks = np.full(len(rows), *(("", object) if field.kind == "text" else (np.nan,)))
                columns[name] = field.variable(blanks, ("row",))
            columns[name].values[dims == "".join(field.dims)] = values
    for field in with_errors(Field("duration_days", "d", "duration in days")):
        turns = columns[field.name.replace("_days", "")].values
        days = turns * eclipse.attrs.get("orbital_period", np.nan)
        columns[field.name] = field.variable(days, ("row",))
    columns["warnings"] = columns.pop("warnings")
    _write(columns, {}, _meta(eclipse, [("format_version", ECLIPSE_FORMAT_VERSION)]), path, ".5g")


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
        description = descriptions.get(name, variable.attrs.get("long_name"))
        if unit == "turn":  # which FITS has no unit for
            unit, description = "", f"{description} (turns)"
        table[name] = MaskedColumn(
            values,
            mask=np.isnan(values) if values.dtype.kind == "f" else False,
            format=number_format if values.dtype.kind == "f" and unit != "d" else None,
            unit=unit or None,
            description=description,
        )
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        table.write(file, format="ascii.ecsv")


def _one_line(text: str) -> str:
    """In ASCII, which is all that TOPCAT reads. Other characters become escapes."""
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in text)
