"""One epoch of a finished track again, in full."""

import json
from dataclasses import replace

import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.fit import no_pulse
from pulsemorph.fitting.result import assemble, describe
from pulsemorph.tracking.epoch import solve_epoch
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape import Shape
from pulsemorph.tracking.sources import Epoch, list_epochs


def revisit(
    track: xr.Dataset, index: int, source: xr.DataArray | None = None
) -> tuple[xr.DataArray, xr.Dataset]:
    """The cleaned spectrum and the fit of the epoch at position `index`.

    `source` is the array that the track was made of, if it was not made of files.
    """
    row, settings = track.isel(epoch=index), Settings.from_json(track.attrs["settings"])
    epoch = Epoch(index, str(row["file"].item()), int(row["subint"]))
    if source is not None:
        epoch = replace(list_epochs(source, False, settings)[int(row["source_index"])], index=index)
    elif not epoch.file:
        raise ParameterError("This track was made of an array. Pass that array as source=.")
    da, stored = epoch.load(settings), json.loads(track.attrs["shape"])
    solved = solve_epoch(da, settings, stored and Shape.from_dict(stored))
    if solved.trial is None:
        return da, assemble(da, settings.options, no_pulse(solved.problem, solved.detection))
    return da, describe(da, solved.problem, solved.trial, solved.tried)
