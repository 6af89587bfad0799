"""The "generic" .npz of fitburst."""

import zipfile
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import (
    Format,
    OpenedFile,
    Options,
    PathLike,
    as_spectrum,
    check_unpacked,
    date_coordinates,
    errors_naming_file,
    intensities,
)
from pulsemorph.io.common.layouts import unknown_layout
from pulsemorph.io.common.npy_arrays import read_npy, read_npy_header
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.io.search_mode.recording import SEARCH_OPTIONS, Recording, open_recording

_MEMBERS = ("data_full", "metadata", "burst_parameters")
_NEEDED = ("freqs_bin0", "res_freq", "res_time", "is_dedispersed")
_EARLIEST_MJD = 15_000


def load_generic(path: PathLike) -> tuple[np.ndarray, dict[str, Any], dict[str, list[Any]]]:
    """`data_full` (freq, time) as stored, `metadata`, and `burst_parameters`, each as a list."""
    with errors_naming_file(path):
        data, *pickled = _members(Path(path))
        metadata, parameters = map(_dictionary, pickled, _MEMBERS[1:])
        if missing := [key for key in _NEEDED if key not in metadata]:
            raise FormatError(f"its metadata lack {', '.join(missing)}. Add them.")
        stated = metadata.get("num_freq"), metadata.get("num_time")
        if data.dtype.kind not in "fiub" or data.shape != stated:
            raise FormatError(
                f"data_full is {data.dtype} of shape {data.shape}, but num_freq and num_time are "
                f"{stated}. Save real numbers as (num_freq, num_time)."
            )
        return data, metadata, {key: _listed(value) for key, value in parameters.items()}


def _members(path: Path) -> list[np.ndarray]:
    arrays = []
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise FormatError("is cut off or is no .npz file. Copy or write it again.") from error
    with archive:
        if not {f"{name}.npy" for name in _MEMBERS} <= set(archive.namelist()):
            raise _not_generic(archive)
        for name in _MEMBERS:
            entry = archive.getinfo(f"{name}.npy")
            check_unpacked(entry.file_size, path)
            with archive.open(entry) as file:
                arrays.append(read_npy(file, entry.file_size))
    return arrays


def _not_generic(archive: zipfile.ZipFile) -> FormatError:
    shapes = {}
    for entry in archive.infolist():
        if entry.filename.endswith(".npy"):
            with archive.open(entry) as file:
                shapes[entry.filename[:-4]] = read_npy_header(file, entry.file_size)[0]
    if not shapes:
        return FormatError("is compressed with zip, and holds no NumPy array. Unpack it first.")
    kind = f"an .npz file without fitburst's {', '.join(_MEMBERS)}, so"
    return unknown_layout(kind, shapes, "np.load(path)[{!r}]")


def _dictionary(array: np.ndarray, name: str) -> dict[str, Any]:
    if array.size != 1 or not isinstance(content := array.item(), dict):
        raise FormatError(f"its {name} is not a dict. Save it as one.")
    return content


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else np.atleast_1d(value).tolist()


def stored_spectrum(data: np.ndarray, metadata: dict[str, Any]) -> xr.DataArray:
    """The samples as they are stored, with bad channels masked and no DM recorded."""
    values = intensities(data)
    values[_bad_channels(metadata.get("bad_chans"), len(values))] = np.nan
    width = float(metadata["res_freq"])
    coords = {
        "freq": float(metadata["freqs_bin0"]) + (np.arange(len(values)) + 0.5) * width,
        "time": np.arange(values.shape[1]) * float(metadata["res_time"]),
        "channel_width": np.full(len(values), width),
    }
    return as_spectrum(values, ("freq", "time"), coords, {})


def _open(path: Path, options: Options) -> OpenedFile:
    data, metadata, parameters = load_generic(path)
    stored = stored_spectrum(data, metadata)
    values, freq = stored.values, stored["freq"].values
    width, step = float(metadata["res_freq"]), float(metadata["res_time"])
    day = float(metadata.get("times_bin0") or 0)
    start = Fraction(day) if _EARLIEST_MJD < day < 1e6 else None
    dm = float((parameters.get("dm") or [0])[0])
    if not metadata["is_dedispersed"]:

        def read(first: int, count: int) -> np.ndarray:
            return values[:, first : first + count].T.astype(np.float32)

        nsample = values.shape[1]
        recording = Recording(
            path,
            read,
            nsample,
            step,
            freq,
            width,
            start,
            {},
            [],
            dm,
            centre=0,
            surely_dispersed=True,
        )
        return open_recording(recording, options)
    if options.keys() & {"time", "window"}:
        raise FormatError("is already cut out and dedispersed. Leave out time= and window=.")
    align_freq = float((parameters.get("ref_freq") or [0])[0]) or None
    assumed = [] if "dm" in options else [f"The data are dedispersed at DM {dm:g} (set dm=)."]
    dm_coherent, origin = Smearing().resolve(options, assumed)
    if start is not None and align_freq:
        assumed.append(f"times_bin0 refers to ref_freq, {align_freq:g} MHz.")
    coords = {
        **{name: stored[name].values for name in ("freq", "time", "channel_width")},
        "dm_incoherent": options.get("dm", dm),
        "dm_coherent": dm_coherent,
        "align_freq": align_freq,
        **date_coordinates(start),
    }
    return OpenedFile.whole(
        as_spectrum(values, ("freq", "time"), coords, origin | {"assumed": "\n".join(assumed)})
    )


def _bad_channels(listed: Any, nchan: int) -> np.ndarray:
    bad = np.zeros(nchan, bool)
    try:
        if listed is not None and np.size(listed):
            bad[np.asarray(listed)] = True
    except IndexError as error:
        raise FormatError(
            f"bad_chans must be channel numbers below {nchan}. Correct it."
        ) from error
    return bad


FORMAT = Format(
    "fitburst",
    lambda path, head: head.startswith(b"PK\3\4"),
    SEARCH_OPTIONS - {"dedispersed"},
    _open,
)
