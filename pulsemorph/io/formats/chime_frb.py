"""The .h5 files of CHIME/FRB: the waterfalls of its first catalogue, and those of its second."""

from pathlib import Path

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import Format, OpenedFile, Options, as_spectrum, intensities
from pulsemorph.io.common.hdf5 import HDF5_SIGNATURE, hdf5_file, unknown_hdf5_layout
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.io.formats.chime_catalog2 import read_catalog2

_NEEDED = ("wfall", "plot_freq", "plot_time")
# Opening a file only to tell what it is would take a fifth of the time of reading one of ours.
_OUR_WORDS = (b"format_version", b"channel centre", b"freq_squared")


def _recognises(path: Path, head: bytes) -> bool:
    if not head.startswith(HDF5_SIGNATURE) or any(words in head for words in _OUR_WORDS):
        return False
    with hdf5_file(path) as file:
        return "frb" in file.groups or "index_map" in file.groups


def _open(path: Path, options: Options) -> OpenedFile:
    with hdf5_file(path) as file:
        if "index_map" in file.groups:
            return OpenedFile.whole(read_catalog2(path, file, options))
        group = file.groups.get("frb")
        if group is None or not set(_NEEDED) <= group.variables.keys():
            raise unknown_hdf5_layout(file)
        group.set_auto_maskandscale(False)
        values, freq, milliseconds = (group[name][:] for name in _NEEDED)
        spectrum = group["spec"][:] if "spec" in group.variables else None
        stated = {name: group.getncattr(name) for name in {"dm", "tns_name"} & {*group.ncattrs()}}
    values = intensities(values)
    if freq.shape + milliseconds.shape != values.shape:
        raise FormatError(
            f"wfall has shape {values.shape}, but there are {freq.size} frequencies and "
            f"{milliseconds.size} times. Download it again."
        )
    if "dm" not in options and "dm" not in stated:
        raise FormatError("has no dm attribute. Pass the DM of the waterfall as dm=.")
    dm = float(options["dm"] if "dm" in options else stated["dm"])
    order = np.argsort(freq)
    rising = spectrum is not None and _rows_rise(values, spectrum[order])
    assumed = [
        f"The first row of wfall is the {'lowest' if rising else 'highest'} frequency.",
        f"The waterfall is dedispersed at DM {dm:g}, and plot_time is in ms.",
    ]
    dm_coherent, origin = Smearing().resolve(options, assumed)
    coords = {
        "freq": freq[order if rising else order[::-1]],
        "time": milliseconds.astype(float) / 1000,
        "dm_incoherent": dm,
        "dm_coherent": dm_coherent,
    }
    source = str(stated.get("tns_name", ""))
    attrs = {"source": source, "telescope": "CHIME", "assumed": "\n".join(assumed)}
    return OpenedFile.whole(as_spectrum(values, ("freq", "time"), coords, attrs | origin))


def _rows_rise(values: np.ndarray, spectrum: np.ndarray) -> bool:
    """Whether the file's own spectrum, by rising frequency, clearly follows the rows.

    The catalogue's plotting code draws the first row at the top, whatever the order of
    plot_freq. A flipped band would give a confident wrong fit, so the file gets a say.
    """
    masked, unlisted = np.isnan(values).all(axis=1), np.isnan(spectrum)
    if not np.array_equal(masked, masked[::-1]):
        for rising in (True, False):
            if np.array_equal(masked, unlisted if rising else unlisted[::-1]):
                return rising
    rows = np.nansum(values, axis=1)
    same, flipped = (np.corrcoef(rows, np.nan_to_num(s))[0, 1] for s in (spectrum, spectrum[::-1]))
    return bool(same > 0.5 and same - flipped > 0.3)


FORMAT = Format("chime-frb", _recognises, frozenset({"dm", "dm_coherent"}), _open)
