"""Opening netCDF and HDF5 files with a library that trusts them, and one thread at a time."""

import importlib
import math
import mmap
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from xarray.backends.locks import HDF5_LOCK, NETCDFC_LOCK

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import check_size, check_unpacked, printable
from pulsemorph.io.common.layouts import unknown_layout

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
LOCK = threading.RLock()
"""Held around our every use of the netCDF and HDF5 libraries, which are not thread-safe.

xarray guards its own uses with other locks, which it takes itself when it writes for us.
"""

_HEAP_SIGNATURE = b"GCOL\1\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")


@contextmanager
def hdf5_file(path: Path) -> Iterator[Any]:
    """An open netCDF4.Dataset, whose stated sizes the file can hold.

    xarray's locks are held meanwhile, so xarray must be told not to take them again.
    """
    import netCDF4

    with LOCK, _xarray_locks():
        _check_heaps(path)
        try:
            # An absolute path cannot be taken for a URL.
            file = netCDF4.Dataset(path.absolute())
        except OSError as error:
            raise FormatError(
                f"is cut off, or uses parts of HDF5 that netCDF cannot read ({error.strerror}). "
                "Copy it again, or read it with h5py and label it with pm.from_array."
            ) from error
        with file:
            for group in (file, *file.groups.values()):
                for variable in group.variables.values():
                    check_size(variable.shape)
                    check_unpacked(math.prod(variable.shape), path)
            yield file


def root_attributes(path: Path, file: Any) -> dict[str, Any]:
    """netCDF reads none of them if one has two dimensions, as HDF5 allows."""
    try:
        return {name: file.getncattr(name) for name in file.ncattrs()}
    except AttributeError:
        pass
    try:
        h5py = importlib.import_module("h5py")
    except ImportError:
        raise FormatError("has attributes that only h5py reads. Run pip install h5py.") from None
    with h5py.File(path, "r", locking=False) as other:
        attrs = dict(other.attrs)
    return {name: printable(v) if isinstance(v, bytes) else v for name, v in attrs.items()}


def unknown_hdf5_layout(file: Any) -> FormatError:
    shapes: dict[str, tuple[int, ...]] = {}
    groups = [file]
    for group in groups:
        groups += group.groups.values()
        prefix = f"{group.path}/".lstrip("/")
        shapes |= {prefix + name: variable.shape for name, variable in group.variables.items()}
    return unknown_layout("a netCDF or HDF5 file", shapes, "netCDF4.Dataset(path)[{!r}][:]")


@contextmanager
def _xarray_locks() -> Iterator[None]:
    """xarray takes the two in no fixed order, so one is never held while waiting for the other."""
    first, second = HDF5_LOCK, NETCDFC_LOCK
    while first.acquire() and not second.acquire(blocking=False):
        first.release()
        first, second = second, first
    try:
        yield
    finally:
        second.release()
        first.release()


def _check_heaps(path: Path) -> None:
    """HDF5's global heaps have no checksum, and a wrong size in one makes it loop for ever."""
    if path.stat().st_size == 0:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        start = -1
        while (start := raw.find(_HEAP_SIGNATURE, start + 1)) >= 0:
            if not _heap_is_sound(raw, start):
                raise FormatError(f"is cut off or damaged near byte {start:,}. Copy it again.")


def _heap_is_sound(raw: mmap.mmap, start: int) -> bool:
    """Whether the entries, of which number 0 is the free space, add up to the heap's size."""
    end = start + int.from_bytes(raw[start + 8 : start + 16], "little")
    position = start + 16
    while position + _HEAP_ENTRY.size <= end <= len(raw):
        number, size = _HEAP_ENTRY.unpack_from(raw, position)
        if number == 0:
            return bool(position + size == end)
        position += _HEAP_ENTRY.size + size + -size % 8
    return position <= end <= len(raw)
