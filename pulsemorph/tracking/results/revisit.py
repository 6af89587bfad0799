"""One epoch of a finished track again, in full."""

import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.shape.shared import shape_of_track
from pulsemorph.tracking.epochs.fitter import EpochFitter
from pulsemorph.tracking.execution.sources import epochs_of_file, groups_of, list_epochs
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.choice import ChosenShape


def revisit(
    track: xr.Dataset, index: int, source: xr.DataArray | None = None
) -> tuple[xr.DataArray, xr.Dataset]:
    """The cleaned spectrum and the fit of the epoch at position `index`.

    `source` is the array that the track was made of, if it was not made of files.
    """
    row, settings = track.isel(epoch=index), Settings.from_json(track.attrs["settings"])
    file, subint = str(row["file"].item()), int(row["subint"])
    if source is not None:
        epochs, wanted = list_epochs(source, False, settings), int(row["source_index"])
    elif file:
        epochs, wanted = epochs_of_file(file, subint >= 0, settings, 0), max(subint, 0)
    else:
        raise ParameterError("This track was made of an array. Pass that array as source=.")
    group = [group for group in groups_of(epochs) if group.index <= wanted][-1]
    spectra = group.load(settings)
    if wanted - group.index >= len(spectra):
        raise ParameterError(f"{file} no longer has a sub-integration {subint}. Track it again.")
    search_only = bool(track.attrs.get("search_only", 0))
    chosen = ChosenShape(shape_of_track(track), float(track["ref_freq"]), search_only=search_only)
    da = spectra[wanted - group.index]
    return da, EpochFitter(settings, chosen).among(spectra).solve(da)[0].fit()
