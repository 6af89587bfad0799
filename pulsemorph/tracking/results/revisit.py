"""One epoch of a finished track again: fitted in full, or left out."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.results.schema import BLANKS
from pulsemorph.fitting.shape.placed import labelled_fit
from pulsemorph.fitting.shape.shared import shape_of_track
from pulsemorph.model.dm_change import DMChange
from pulsemorph.tracking.epochs.fitter import EpochFitter
from pulsemorph.tracking.epochs.second_pass import tied
from pulsemorph.tracking.execution.sources import groups_of, list_epochs
from pulsemorph.tracking.results.excess import with_excess
from pulsemorph.tracking.results.schema import POLARISATION, RESIDUAL, ROW
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.choice import ChosenShape

_OF_THE_DATA = (
    *("file", "subint", "source_index", "source", "telescope", "mjd", "period", "duration"),
    *("centre_freq", "taught_shape", "joined_files"),
)


def revisit(
    track: xr.Dataset, index: int, source: xr.DataArray | None = None
) -> tuple[xr.DataArray, xr.Dataset]:
    """The cleaned spectrum and the fit of the epoch at position `index`.

    `source` is the array that the track was made of, if it was not made of files.
    """
    if "settings" not in track.attrs or track.attrs.get("joined_shapes"):
        raise ParameterError(
            "This track has lost its settings or its shape, so its epochs cannot be fitted again. "
            "Explore each of the tracks that it was joined from."
        )
    row, settings = track.isel(epoch=index), Settings.from_json(track.attrs["settings"])
    file, subint = str(row["file"].item()), int(row["subint"])
    if source is not None:
        epochs, wanted = list_epochs(source, False, settings), int(row["source_index"])
    elif file:
        others = row["joined_files"].item().splitlines() if "joined_files" in row else []
        epochs = list_epochs([file, *others], subint >= 0, settings)
        own = (e.index for e in epochs if (e.file, e.subint) == (epochs[0].file, subint))
        wanted = next(own, len(epochs))
    else:
        raise ParameterError("This track was made of an array. Pass that array as source=.")
    group = [group for group in groups_of(epochs) if group.index <= wanted][-1]
    spectra = group.spectra(settings)
    if wanted - group.index >= len(spectra):
        raise ParameterError(f"{file} no longer has a sub-integration {subint}. Track it again.")
    search_only = bool(track.attrs.get("search_only", 0))
    chosen = ChosenShape(shape_of_track(track), float(track["ref_freq"]), search_only=search_only)
    spectrum = spectra[wanted - group.index]
    fitter = EpochFitter(settings, chosen, dm_change=DMChange.of_row(row)).among(spectra)
    if row.get("phase_connected", False):
        place = (float(row[name]) for name in ("dm", "tied_arrival_time", "tied_arrival_time_err"))
        outcome = tied(fitter, spectrum, *place)
    else:
        outcome = fitter.solve(spectrum)[0]
    return spectrum.labelled, labelled_fit(
        outcome, chosen.shape
    ) if chosen.shape else outcome.dataset()


def without_epochs(track: xr.Dataset, positions: Sequence[int]) -> xr.Dataset:
    """With these epochs left out, and the quiet level found again. The shape stays as it is."""
    track, shape = track.copy(deep=True), shape_of_track(track)
    kinds = {name: field.kind for name, field in (ROW | RESIDUAL | POLARISATION).items()} | {
        "dm_barycentric": "float"
    }
    for name, kind in kinds.items():
        if name in track and name not in _OF_THE_DATA:
            track[name][{"epoch": list(positions)}] = BLANKS[kind]
    chosen = np.isin(np.arange(track.sizes["epoch"]), positions)
    status = np.where(chosen, "left out: excluded by request", track["status"].values.astype(str))
    track["status"] = track["status"].variable.copy(data=status)
    bands = [shape.band_of(freq) if shape else 0 for freq in track["centre_freq"].values]
    return with_excess(track, np.array(bands))
