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
from pulsemorph.io.common.polarisation import Polarimetry
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.spectra.contract import bin_centres

_TRANSPOSING = ", and transpose=True if the array is (sample, channel)"


def _open(path: Path, options: Options) -> OpenedFile:
    with path.open("rb") as file:
        shape, dtype = read_npy_header(file, path.stat().st_size)
    stokes = bool(options.get("stokes"))
    if stokes and shape[:-2] != (4,):
        raise FormatError(
            f"holds an array of shape {shape}, and stokes=True needs I, Q, U and V as "
            "(4, channel, sample)."
        )
    if len(shape) != 2 + stokes or dtype.kind not in "fiub":
        hint = ", or pass stokes=True if these are I, Q, U and V" * (shape[:-2] == (4,))
        raise FormatError(
            f"holds {dtype} of shape {shape}. Save a 2-D array of real numbers{hint}."
        )
    if "freq" not in options or ("period" in options) == ("sample_time" in options):
        raise FormatError(
            f"is a bare array of shape {shape}. Pass freq= (the first and last channel centres, "
            "MHz) and either sample_time= or period= (s)."
        )
    flip = bool(options.get("transpose"))
    nchan, nsample = shape[-2:][:: -1 if flip else 1]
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
        **(Polarimetry().coords if stokes else {}),
    }
    values, dims = blank((*shape[:-2], nchan, nsample), float_type(dtype)), ("stokes", "freq", axis)
    outline = as_spectrum(
        values, dims[-len(shape) :], coords, origin | {"assumed": "\n".join(assumed)}
    )

    def load() -> xr.DataArray:
        with path.open("rb") as file:
            stored = read_npy(file, path.stat().st_size)
        rows = (stored.mT if flip else stored).reshape(-1, nsample)
        return outline.copy(data=intensities(rows).reshape(outline.shape))

    return OpenedFile(outline, load)


FORMAT = Format(
    "npy",
    lambda path, head: head.startswith(np.lib.format.MAGIC_PREFIX),
    frozenset({"freq", "sample_time", "period", "dm", "dm_coherent", "transpose", "stokes"}),
    _open,
)
