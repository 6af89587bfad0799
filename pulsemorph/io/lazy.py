"""A file as a Dataset whose samples are read when they are indexed."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import SerializableLock
from xarray.backends import BackendArray
from xarray.core import indexing

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import PathLike
from pulsemorph.io.opening import open_lazily
from pulsemorph.spectra.contract import COORDINATES


def lazy_dataset(path: PathLike, options: dict[str, Any]) -> xr.Dataset:
    if not isinstance(path, str | os.PathLike):
        raise FormatError(f"{type(path).__name__}: is not a path. Give the name of a file.")
    opened = open_lazily(path, **options)
    outline = opened.outline
    apart = "subint" in outline.dims and "subints" in options
    source = _Source(Path(path).absolute(), options, outline.subint.values if apart else None)

    def variable(name: str | None, like: xr.Variable) -> xr.Variable:
        array = indexing.LazilyIndexedArray(_Array(source, name, like.shape, like.dtype))
        encoding = {"preferred_chunks": {"subint": 1}} if apart else {}
        return xr.Variable(like.dims, array, like.attrs, encoding)

    coords = dict(outline.coords.variables)
    for name in opened.coords_from_load:
        dims = _channel_dims(outline) if COORDINATES[name].dims else ()
        zeros = np.zeros([outline.sizes[dim] for dim in dims])
        coords[name] = variable(name, xr.Variable(dims, zeros, COORDINATES[name].attrs))
    return xr.Dataset({"intensity": variable(None, outline.variable)}, coords)


class _Source:
    """Reads a file, and keeps the last read: chunks over freq would otherwise each repeat it."""

    def __init__(self, path: Path, options: dict[str, Any], subints: np.ndarray | None) -> None:
        self.path, self.options, self.subints = path, options, subints
        self._lock = SerializableLock()
        self._last: tuple[dict[str, Any], xr.DataArray] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.options, self.subints)

    def read(self, **selection: Any) -> xr.DataArray:
        with self._lock:
            if self._last is None or self._last[0] != selection:
                self._last = selection, open_lazily(self.path, **self.options | selection).load()
            return self._last[1]


class _Array(BackendArray):
    """The samples, or the coordinate `name` that is known only once they are read."""

    def __init__(
        self, source: _Source, name: str | None, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self.source, self.name, self.shape, self.dtype = source, name, shape, dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._get)

    def _get(self, key: tuple[Any, ...]) -> np.ndarray:
        if self.source.subints is None:
            return np.array(self._values(self.source.read())[key])
        chosen = self.source.subints[key[0]]
        if chosen.size == 0:
            return np.empty((0, *self.shape[1:]), self.dtype)[(slice(None), *key[1:])]
        first, last = int(chosen.flat[0]), int(chosen.flat[-1])
        step = int(chosen[1] - first) if chosen.size > 1 else 1
        rows = slice(first, last + step if last + step >= 0 else None, step)
        values = self._values(self.source.read(subints=rows))
        return np.array(values[(slice(None) if chosen.ndim else 0, *key[1:])])

    def _values(self, da: xr.DataArray) -> np.ndarray:
        if self.name is None:
            return da.values
        if self.name in da.coords:
            return da[self.name].values
        return np.zeros([da.sizes[dim] for dim in _channel_dims(da)])


def _channel_dims(da: xr.DataArray) -> tuple[Hashable, ...]:
    return tuple(dim for dim in da.dims[:-1] if dim != "stokes")
