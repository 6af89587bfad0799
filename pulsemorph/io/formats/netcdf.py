"""Our own files: spectra and results as netCDF."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError
from pulsemorph.io.common.atomic import replacing
from pulsemorph.io.common.base import (
    Format,
    OpenedFile,
    Options,
    PathLike,
    blank,
    errors_naming_file,
    float_type,
)
from pulsemorph.io.common.hdf5 import HDF5_SIGNATURE, LOCK, hdf5_file, unknown_hdf5_layout
from pulsemorph.io.common.smearing import ORIGIN_ATTRS, Smearing
from pulsemorph.io.result_kinds import is_fit, is_track
from pulsemorph.spectra.contract import standardise

FORMAT_VERSION = 1

# A checksum needs chunked storage, which would be most of a small variable.
_CHECKSUM_FROM = 1024


def save(obj: xr.DataArray | xr.Dataset | xr.DataTree, path: PathLike) -> None:
    """Write a spectrum or a result, whole or not at all. Lazy data are computed first."""
    if isinstance(obj, xr.DataArray):
        obj = obj.to_dataset(name=obj.name or "intensity")
    # Outside the lock: the tasks may need it to read their own files.
    stored = obj.compute().copy()
    stored.attrs = {**stored.attrs, "format_version": FORMAT_VERSION}
    for node in stored.subtree if isinstance(stored, xr.DataTree) else [stored]:
        for variable in node.variables.values():
            large = variable.dtype.kind in "fiu" and variable.size >= _CHECKSUM_FROM
            variable.encoding = {"fletcher32": True} if large else {}
    with replacing(path) as temporary, LOCK:
        try:
            stored.to_netcdf(temporary.absolute(), engine="netcdf4")
        except (TypeError, ValueError, RuntimeError) as error:
            raise FormatError(
                f"{path}: cannot be written as netCDF ({error}). Keep only numbers and text in "
                "attributes, and check that the disk is not full."
            ) from error


def load_dataset(path: PathLike) -> xr.Dataset:
    """What `save` wrote, in memory and with the file closed."""
    with errors_naming_file(path), hdf5_file(Path(path)) as file:
        return _dataset(file).load()


def load_result(path: PathLike) -> xr.Dataset | None:
    """The fit or track in a file, or None if it holds something else."""
    with errors_naming_file(path):
        with Path(path).open("rb") as file:
            if file.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
                return None
        with hdf5_file(Path(path)) as file:
            dataset = _dataset(file) if "format_version" in file.ncattrs() else xr.Dataset()
            return dataset.load() if is_fit(dataset) or is_track(dataset) else None


def _dataset(file: Any) -> xr.Dataset:
    version = getattr(file, "format_version", FORMAT_VERSION)
    if not isinstance(version, int | np.number) or version > FORMAT_VERSION:
        raise FormatError(
            f"has format_version {version}, but this pulsemorph reads up to "
            f"{FORMAT_VERSION}. Upgrade pulsemorph."
        )
    store = xr.backends.NetCDF4DataStore(file, lock=False)
    # Seconds and days are plain numbers here, not timedeltas.
    dataset = xr.open_dataset(store, decode_timedelta=False)
    dataset.set_close(None)
    dataset.attrs.pop("format_version", None)
    return dataset


def _spectrum(file: Any) -> xr.DataArray:
    names = [
        name
        for name, variable in file.variables.items()
        if "freq" in variable.dimensions and {"time", "phase"} & set(variable.dimensions)
    ]
    ours = "format_version" in file.ncattrs()
    if not names and not ours:
        raise unknown_hdf5_layout(file)
    dataset = _dataset(file)
    if is_fit(dataset) or is_track(dataset) or not names:
        raise FormatError("holds results, not one spectrum. Open it with xarray.open_dataset.")
    names = [name for name in names if name in dataset.data_vars]
    if len(names) != 1 and "intensity" not in names:
        raise unknown_hdf5_layout(file)
    da = dataset["intensity" if "intensity" in names else names[0]]
    return da.assign_attrs(dataset.attrs | da.attrs).drop_encoding()


def _with_coherent_dm(da: xr.DataArray, options: Options) -> xr.DataArray:
    if "dm_coherent" not in options and ("dm_coherent" in da.coords or "dm_coherent" in da.attrs):
        return da
    lines = str(da.attrs.get("assumed", "")).splitlines()
    assumed = [line for line in lines if "dm_coherent=" not in line]
    dm_coherent, origin = Smearing().resolve(options, assumed)
    da = da.assign_coords(dm_coherent=dm_coherent)
    kept = {key: value for key, value in da.attrs.items() if key not in (*ORIGIN_ATTRS, "assumed")}
    da.attrs = kept | origin | ({"assumed": "\n".join(assumed)} if assumed else {})
    return da


def _open(path: Path, options: Options) -> OpenedFile:
    with hdf5_file(path) as file:
        stored = _with_coherent_dm(_spectrum(file), options)
        outline = standardise(
            stored.copy(False, blank(stored.shape, float_type(stored.dtype))).load()
        )

    def load() -> xr.DataArray:
        with hdf5_file(path) as file:
            stored = _with_coherent_dm(_spectrum(file), options).load()
        return standardise(stored).astype(outline.dtype, copy=False)

    return OpenedFile(outline, load)


FORMAT = Format(
    "netcdf",
    lambda path, head: head.startswith((HDF5_SIGNATURE, b"CDF\1", b"CDF\2", b"CDF\5")),
    frozenset({"dm_coherent"}),
    _open,
)
