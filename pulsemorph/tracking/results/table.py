"""From the epochs' rows to the track's Dataset."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pulsemorph.errors import PulsemorphError, PulsemorphWarning
from pulsemorph.fitting.residuals.subband_values import SUBBANDS
from pulsemorph.fitting.results.schema import BLANKS, labelled
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.io.opening import open_lazily
from pulsemorph.io.text.par import parse_par
from pulsemorph.spectra.contract import COORDINATES, batch_dims
from pulsemorph.tracking.epochs.details import RESIDUAL_BINS, residual_of
from pulsemorph.tracking.execution.sources import Epoch
from pulsemorph.tracking.results.excess import with_excess
from pulsemorph.tracking.results.schema import ORBIT, RESIDUAL, ROW, VARIABLES
from pulsemorph.tracking.results.shape_change import mark_changed_shapes
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns

_PULSE_PHASE = {"units": "turn", "long_name": "rotational phase after the arrival time"}
_NAMES = ("ephemeris", "ra", "dec")


def build_table(
    epochs: list[Epoch],
    rows: list[dict[str, Any]],
    shape: SharedShape | None,
    ref_freq: float,
    ephemeris: Ephemeris | None,
) -> xr.Dataset:
    """Sorted by time, with the epochs that have none at the end."""
    for epoch, row in zip(epochs, rows, strict=True):
        row.update(file=epoch.file, subint=epoch.subint, source_index=epoch.index)
        if epoch.partners:
            row["joined_files"] = "\n".join(each.file for each in epoch.partners)
    order = np.argsort([row.get("mjd", np.nan) for row in rows], kind="stable")
    rows = [rows[i] for i in order]
    common = {"ref_freq": ref_freq} | (shape.gaussians.variables() if shape else {})
    components = max(len(row.get("arrival_time", common.get("shape_width", [0]))) for row in rows)
    variables, sizes = {}, {"component": components, "subband": SUBBANDS}
    mark_changed_shapes(rows)
    for name, field in ROW.items():
        if field.required or any(name in row for row in rows):
            blank = BLANKS[field.kind]
            column: Any = [row.get(name, [] if field.dims else blank) for row in rows]
            if field.dims:
                size = sizes[field.dims[0]]
                column = [values + [blank] * (size - len(values)) for values in column]
            variables[name] = field.variable(np.array(column), ("epoch", *field.dims))
    coords: dict[str, Any] = {"epoch": np.arange(len(rows)), "component": np.arange(components)}
    if any("_residual" in row for row in rows):
        residuals, field = np.array(list(map(residual_of, rows))), RESIDUAL["profile_residual"]
        variables[field.name] = field.variable(residuals, ("epoch", *field.dims))
        phase = np.arange(RESIDUAL_BINS) / RESIDUAL_BINS - 0.5
        coords["pulse_phase"] = ("pulse_phase", phase, _PULSE_PHASE)
    # As a coordinate, the date can select epochs: track.sel(mjd=slice(first, last)).
    track = xr.Dataset(variables | labelled(VARIABLES, common), coords).set_coords("mjd")
    track = _with_orbit(track, ephemeris)
    bands = [shape.band_of(freq) if shape else 0 for freq in track["centre_freq"].values]
    track = with_excess(track, np.array(bands))
    kept = ~np.char.startswith(track["status"].values.astype(str), "left out")
    read = kept & ~np.char.startswith(track["status"].values.astype(str), "failed")
    sources = sorted({str(name) for name in track["source"].values[kept] if name})
    if len({name.lstrip("JB")[:7] for name in sources}) > 1:
        message = f"The epochs name several sources: {', '.join(sources)}. Is it one pulsar?"
        warnings.warn(message, PulsemorphWarning, stacklevel=5)
    names = track["source"].values[read if read.any() else kept].tolist()
    commonest = max([*sources, ""], key=names.count)
    return track.assign_attrs(source=commonest or getattr(ephemeris, "name", ""))


def with_labels(track: xr.Dataset, source: xr.DataArray, epochs: list[Epoch]) -> xr.Dataset:
    """With the labels that the array has along its epochs. A sum has those of its first part."""
    firsts = np.cumsum([0, *(epoch.count for epoch in epochs)])
    (dim,) = batch_dims(source)
    if isinstance(source.indexes.get(dim), pd.MultiIndex):
        source = source.reset_index(dim)
    labels = {
        name: ("epoch", coord.values[firsts[track["source_index"].values]])
        for name, coord in source.coords.items()
        if coord.dims == (dim,) and name not in (*VARIABLES, *COORDINATES)
    }
    return track.assign_coords(labels)


def own_ephemeris(epochs: list[Epoch], rows: list[dict[str, Any]]) -> Ephemeris | None:
    """The ephemeris in the latest epoch that could be read, or else its position."""
    order = np.argsort([row.get("mjd", np.nan) for row in rows], kind="stable")
    if not (read := [epochs[i] for i in order if "chi2" in rows[i]]):
        return None
    epoch = read[-1]
    try:
        da = open_lazily(epoch.file).outline if epoch.array is None else epoch.array
    except PulsemorphError:
        # Formats that need options to open hold no ephemeris.
        return None
    text = {
        name: str(da[name].values.flat[-1]) if name in da.coords else da.attrs.get(name)
        for name in _NAMES
    }
    try:
        if text["ephemeris"]:
            return Ephemeris.from_par(parse_par(text["ephemeris"]))
        return (
            Ephemeris.at_position(text["ra"], text["dec"]) if text["ra"] and text["dec"] else None
        )
    except PulsemorphError as error:
        message = (
            f"The ephemeris in {epoch.file or 'the data'} is not usable, so give par=. {error}"
        )
        warnings.warn(message, PulsemorphWarning, stacklevel=5)
        return None


def _with_orbit(track: xr.Dataset, ephemeris: Ephemeris | None) -> xr.Dataset:
    if ephemeris is None:
        return track
    columns: dict[str, np.ndarray] = {}
    for telescope in np.unique(track["telescope"].values):
        here = track["telescope"].values == telescope
        for name, values in orbit_columns(ephemeris, track["mjd"].values[here], telescope).items():
            columns.setdefault(name, np.full(len(here), np.nan))[here] = values
    if columns:
        columns["dm_barycentric"] = track["dm"].values * columns["doppler"]
    return track.assign({name: ORBIT[name].variable(v, ("epoch",)) for name, v in columns.items()})
