"""A bare .npy array, whose axes the caller gives."""

from pathlib import Path

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import (
    Format,
    OpenedFile,
    Options,
    as_spectrum,
    blank,
    float_type,
    intensities,
)
from pulsemorph.io.common.channels import given_frequencies
from pulsemorph.io.common.npy_arrays import read_npy, read_npy_header
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.spectra.contract import bin_centres

_TRANSPOSING = ", and transpose=True if the array is (sample, channel)"


def _open(path: Path, options: Options) -> OpenedFile:
    with path.open("rb") as file:
        shape, dtype = read_npy_header(file, path.stat().st_size)
    if len(shape) != 2 or dtype.kind not in "fiub":
        raise FormatError(f"holds {dtype} of shape {shape}. Save a 2-D array of real numbers.")
    if "freq" not in options or ("period" in options) == ("sample_time" in options):
        raise FormatError(
            f"is a bare array of shape {shape}. Pass freq= (the first and last channel centres, "
            "MHz) and either sample_time= or period= (s)."
        )
    flip = bool(options.get("transpose"))
    nchan, nsample = shape[::-1] if flip else shape
    assumed = [] if flip else [f"The array is {nchan} channels by {nsample} (set transpose=)."]
    if "dm" not in options:
        assumed.append("No dispersion was removed, so a fitted DM is an offset (set dm=).")
    dm_coherent, origin = Smearing().resolve(options, assumed)
    if "period" in options:
        axis, samples = "phase", bin_centres(nsample)
    else:
        axis, samples = "time", np.arange(nsample) * options["sample_time"]
    coords = {
        "freq": given_frequencies(options["freq"], nchan, _TRANSPOSING),
        axis: samples,
        "period": options.get("period"),
        "dm_incoherent": options.get("dm"),
        "dm_coherent": dm_coherent,
    }
    values = blank((nchan, nsample), float_type(dtype))
    outline = as_spectrum(values, ("freq", axis), coords, origin | {"assumed": "\n".join(assumed)})

    def load() -> xr.DataArray:
        with path.open("rb") as file:
            stored = read_npy(file, path.stat().st_size)
        return outline.copy(data=intensities(stored.T if flip else stored))

    return OpenedFile(outline, load)


FORMAT = Format(
    "npy",
    lambda path, head: head.startswith(np.lib.format.MAGIC_PREFIX),
    frozenset({"freq", "sample_time", "period", "dm", "dm_coherent", "transpose"}),
    _open,
)
