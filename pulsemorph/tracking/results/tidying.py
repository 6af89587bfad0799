"""A track as `pm.track` made it, from one that xarray's `where`, `concat` and the like changed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.results.schema import BLANKS
from pulsemorph.tracking.results.schema import ROW, SHAPE, VARIABLES

_TYPES = {"int": int, "bool": bool, "text": str}
_OF_THE_SHAPE = ("shape", "shared_shape")
_ESSENTIAL = ("status", "file", "mjd", "dm", "dm_err", "ref_freq")


def tidied(track: xr.Dataset, purpose: str, needs: Iterable[str] | None = None) -> xr.Dataset:
    """Without the epochs that `where` blanked, and with each variable's own type and dimensions.

    `purpose` is for the error if it lacks what it `needs`, by default all that every track has.
    Tracks that were joined keep a shared shape only if they had the same one.
    """
    if "epoch" not in track.dims or "status" not in track.variables:
        lost = "the variable status" if "epoch" in track.dims else "the dimension epoch"
        raise ParameterError(f"{purpose} is for a result of pm.track, and this lacks {lost}.")
    if needs is None:
        needs = [n for n, field in ROW.items() if field.required and not n.endswith("_total_err")]
        needs = [name for name in needs if name != "screen"]
    if missing := [name for name in (*_ESSENTIAL, *needs) if name not in track.variables]:
        raise ParameterError(
            f"{purpose} needs {', '.join(dict.fromkeys(missing))}, which this track has lost. "
            "Select epochs with isel, sel or where, and keep all the variables."
        )
    if track["status"].dims != ("epoch",):
        raise ParameterError(
            f"{purpose} needs a track along epoch alone, but this lies along "
            f'{track["status"].dims}. Join tracks with xr.concat(tracks, "epoch").'
        )
    track = track.isel(epoch=~pd.isna(track["status"].values))
    if not track.sizes["epoch"]:
        raise ParameterError(f"{purpose} needs epochs, and the selection has left none.")
    if len(references := np.unique(track["ref_freq"].values)) > 1 and np.ptp(references) > 0:
        raise ParameterError(
            f"{purpose} needs one ref_freq, but these epochs refer to "
            f"{', '.join(f'{freq:g}' for freq in references)} MHz. "
            "Track them with the same ref_freq=."
        )
    track = _with_own_types(track)
    common = [n for n in ("ref_freq", *SHAPE) if n in track and "epoch" in track[n].dims]
    firsts = track[common].isel(epoch=0, drop=True) if common else xr.Dataset()
    differ = [n for n in common if not track[n].variable.broadcast_equals(firsts[n].variable)]
    track = track.assign({name: firsts[name].variable for name in common})
    if differ:
        track = track.drop_vars(set(common) & set(SHAPE))
        track.attrs = {k: v for k, v in track.attrs.items() if k not in _OF_THE_SHAPE}
        track.attrs["joined_shapes"] = 1
    return track


def _with_own_types(track: xr.Dataset) -> xr.Dataset:
    """`where` turns whole numbers and flags into floats, and `concat` pads them with NaN."""
    changed = {}
    for name, field in VARIABLES.items():
        if field.kind in _TYPES and name in track and track[name].dtype.kind in "fO":
            values = track[name].values
            values = np.where(pd.isna(values), BLANKS[field.kind], values)
            changed[name] = track[name].variable.copy(data=values.astype(_TYPES[field.kind]))
    return track.assign(changed)


def trusted(track: xr.Dataset) -> np.ndarray:
    """The epochs whose DM and τ can be used: fitted, and with the shared shape."""
    ok = track["status"].values == "ok"
    return np.asarray(ok & ~np.broadcast_to(track.get("shape_changed", False), ok.shape))
