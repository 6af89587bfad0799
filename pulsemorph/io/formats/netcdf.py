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
from pulsemorph.spectra.contract import new_spectrum
from pulsemorph.spectra.stokes import has_stokes, stokes_i

FORMAT_VERSION = 2
"""Version 1 kept a shape's parameters without their names. `SharedGaussians` reads both."""

# A checksum needs chunked storage, which would be most of a small variable.
_CHECKSUM_FROM = 1024
_ENCODINGS = {"scale_factor", "add_offset", "missing_value", "dtype", "_Unsigned"}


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
            dataset = _dataset(file) if hasattr(file, "format_version") else xr.Dataset()
            return dataset.load() if is_fit(dataset) or is_track(dataset) else None


def _check_version(file: Any) -> None:
    version = getattr(file, "format_version", FORMAT_VERSION)
    if not isinstance(version, int | np.number) or version > FORMAT_VERSION:
        raise FormatError(
            f"has format_version {version}, but this pulsemorph reads up to "
            f"{FORMAT_VERSION}. Upgrade pulsemorph."
        )


def _dataset(file: Any) -> xr.Dataset:
    _check_version(file)
    store = xr.backends.NetCDF4DataStore(file, lock=False)
    # Seconds and days are plain numbers here, not timedeltas.
    dataset = xr.open_dataset(store, decode_timedelta=False)
    dataset.set_close(None)
    dataset.attrs.pop("format_version", None)
    return dataset


def _spectrum_name(file: Any) -> str:
    _check_version(file)
    names = [
        name
        for name, variable in file.variables.items()
        if "freq" in (dims := variable.dimensions) and {"time", "phase"} & set(dims)
    ]
    if not names and not hasattr(file, "format_version"):
        raise unknown_hdf5_layout(file)
    if not names or {"model_chi2", "source_index"} & file.variables.keys():
        raise FormatError("holds results, not one spectrum. Open it with xarray.open_dataset.")
    if "intensity" in names:
        return "intensity"
    if len(names := [name for name in names if name not in _coordinate_names(file)]) != 1:
        raise unknown_hdf5_layout(file)
    return str(names[0])


def _coordinate_names(file: Any) -> set[str]:
    listed = (getattr(each, "coordinates", "") for each in (file, *file.variables.values()))
    return {*file.dimensions, *" ".join(listed).split()}


def _plain(stored: Any, with_values: bool = True) -> xr.Variable | None:
    """A variable that needs no decoding, which xarray takes five times as long over."""
    attrs = stored.__dict__
    attrs.pop("coordinates", None)
    if stored.dtype is str and stored.ndim and with_values:
        return xr.Variable(stored.dimensions, stored[...].astype(str), attrs)
    is_number = isinstance(stored.dtype, np.dtype) and stored.dtype.kind in "fiu"
    if not (
        is_number and stored.dtype.isnative and np.isnan(attrs.pop("_FillValue", np.nan)).all()
    ):
        return None
    if attrs.keys() & _ENCODINGS or "since" in str(attrs.get("units")):
        return None
    stored.set_auto_maskandscale(False)
    values = (
        np.asarray(stored[...]) if with_values else blank(stored.shape, float_type(stored.dtype))
    )
    return xr.Variable(stored.dimensions, values, attrs, fastpath=True)


def _spectrum(path: Path, options: Options, with_samples: bool) -> xr.DataArray:
    with hdf5_file(path) as file:
        name, labels = _spectrum_name(file), _coordinate_names(file)
        dims = set(file[name].dimensions)
        variables: dict[str, Any] = {
            key: _plain(stored, with_samples or key != name)
            for key, stored in file.variables.items()
            if key == name or (key in labels and dims.issuperset(stored.dimensions))
        }
        if any(each is None for each in variables.values()):
            da = _dataset(file)[name].drop_encoding()
            da = (
                da if with_samples else da.copy(False, blank(da.shape, float_type(da.dtype)))
            ).load()
            variables = {str(k): v.to_base_variable() for k, v in da.coords.variables.items()}
            variables[name] = da.variable
        shared = {
            k: v for k, v in file.__dict__.items() if k not in ("format_version", "coordinates")
        }
    samples = variables.pop(name)
    attrs = shared | samples.attrs
    if "dm_coherent" in options or "dm_coherent" not in variables.keys() | attrs.keys():
        lines = str(attrs.pop("assumed", "")).splitlines()
        assumed = [line for line in lines if "dm_coherent=" not in line]
        dm_coherent, origin = Smearing().resolve(options, assumed)
        variables["dm_coherent"] = xr.Variable((), dm_coherent)
        attrs = {key: value for key, value in attrs.items() if key not in ORIGIN_ATTRS} | origin
        attrs |= {"assumed": "\n".join(assumed)} if assumed else {}
    values, dtype = samples.data, samples.dtype
    if dtype.kind in "fiub":
        dtype = float_type(dtype)
    values = values.astype(dtype, copy=False) if with_samples else blank(values.shape, dtype)
    da = new_spectrum(xr.Variable(samples.dims, values, attrs), variables, name)
    if not options.get("stokes"):
        return stokes_i(da)
    if not has_stokes(da):
        raise FormatError(
            "has no dimension `stokes` with the labels I, Q, U and V, which stokes=True needs. "
            "Leave that out, or convert the original again with it."
        )
    return da


def _open(path: Path, options: Options) -> OpenedFile:
    if options.get("at_once"):
        return OpenedFile.whole(_spectrum(path, options, True))
    return OpenedFile(_spectrum(path, options, False), lambda: _spectrum(path, options, True))


FORMAT = Format(
    "netcdf",
    lambda path, head: head.startswith((HDF5_SIGNATURE, b"CDF\1", b"CDF\2", b"CDF\5")),
    frozenset({"dm_coherent", "stokes"}),
    _open,
)
