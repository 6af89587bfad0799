"""The shape that every format has, and the limits and errors that they share."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import FormatError, PulsemorphError, PulsemorphWarning
from pulsemorph.spectra.contract import COORDINATES, new_spectrum, split_mjd

MAX_CHANNELS = 2**18
MAX_SAMPLES = 2**30
# Deflate cannot shrink anything by more than 1032 times.
MAX_COMPRESSION = 1100

PathLike = str | os.PathLike[str]
Options = Mapping[str, Any]
"""The arguments of `open_spectrum` that were given."""


@dataclass(frozen=True)
class OpenedFile:
    """A file whose headers have been read.

    `outline` has the shape and coordinates of what `load()` gives, but not always its samples.
    `coords_from_load` names the coordinates that only `load()` knows. It leaves them out where
    they are zero.
    """

    outline: xr.DataArray
    load: Callable[[], xr.DataArray]
    subints: int = 1
    coords_from_load: tuple[str, ...] = ()

    @classmethod
    def whole(cls, da: xr.DataArray) -> "OpenedFile":
        """For a format that cannot be described without reading all of it."""
        return cls(da, lambda: da)


@dataclass(frozen=True)
class Format:
    """A file format: how to tell it by its first bytes, its options, and how to open it."""

    name: str
    recognises: Callable[[Path, bytes], bool]
    options: frozenset[str]
    open: Callable[[Path, Options], OpenedFile]


@contextmanager
def errors_naming_file(path: PathLike) -> Iterator[None]:
    """Turn whatever goes wrong with a file into a FormatError that starts with its path."""
    try:
        with np.errstate(all="ignore"):
            yield
    except PulsemorphError as error:
        if isinstance(error, FormatError) and str(error).startswith(f"{path}: "):
            raise
        raise FormatError(f"{path}: {error}") from error
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except MemoryError as error:
        raise FormatError(f"{path}: does not fit in memory. Read a smaller part.") from error
    except Warning:
        raise
    # Parsers of damaged bytes (zip, pickle, HDF5, FITS cards) raise errors of every class.
    except Exception as error:
        raise FormatError(
            f"{path}: is damaged ({type(error).__name__}: {error}). Copy or write it again."
        ) from error


def warn(path: PathLike, message: str) -> None:
    warnings.warn(f"{path}: {message}", PulsemorphWarning, stacklevel=2)


def read_array(path: Path, offset: int, dtype: Any, count: int = 1) -> np.ndarray:
    """Read `count` items. A memory map would keep every page that was touched resident."""
    size = np.dtype(dtype).itemsize * count
    with path.open("rb") as file:
        require_bytes(offset + size, os.fstat(file.fileno()).st_size)
        file.seek(offset)
        raw = np.empty(size, np.uint8)
        require_bytes(size, file.readinto(raw.data))
    return raw.view(dtype)


def require_bytes(claimed: int, held: int) -> None:
    if claimed > held:
        raise FormatError(
            f"is cut off or damaged: its header claims {claimed:,} bytes, but it holds {held:,}. "
            "Copy it again."
        )


def whole_rows(path: Path, start: int, row_bytes: int, claimed: int) -> int:
    """How many sub-integrations can be read. Only the last may be cut off."""
    size = path.stat().st_size
    if claimed < 1:
        raise FormatError("holds no sub-integrations. Check that the recording finished.")
    if claimed > 1 and (size - start) // row_bytes == claimed - 1:
        warn(path, f"is cut off in its last sub-integration; {claimed - 1} of {claimed} are read.")
        return claimed - 1
    require_bytes(start + row_bytes * claimed, size)
    return claimed


def checked_count(name: str, value: float | None, limit: int = MAX_SAMPLES) -> int:
    """A size from a header, which must be a whole number from 1 to `limit`."""
    if value is None or not 1 <= value <= limit or value != int(value):
        raise FormatError(
            f"{name} is {'missing' if value is None else value}, but must be from 1 to {limit:,}. "
            "Repair the header, or copy the file again."
        )
    return int(value)


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_SAMPLES:
        raise FormatError(
            f"an array of shape {shape} is over the limit of {MAX_SAMPLES:,} samples. "
            "Read a smaller part."
        )


def check_unpacked(claimed: int, path: Path) -> None:
    """Refuse compressed content that a file of this size cannot hold."""
    if claimed > MAX_COMPRESSION * path.stat().st_size:
        require_bytes(claimed, path.stat().st_size)


def intensities(values: np.ndarray) -> np.ndarray:
    """A copy of a stored 2-D array as floats, in which whatever is not finite is masked."""
    if values.dtype.kind not in "fiub" or values.ndim != 2:
        raise FormatError(
            f"holds {values.dtype} of shape {values.shape}. Save real numbers (channel, sample)."
        )
    floats: np.ndarray = values.astype(float_type(values.dtype))
    floats[~np.isfinite(floats)] = np.nan
    return floats


def float_type(stored: np.dtype) -> type:
    return np.float32 if np.can_cast(stored, np.float32) else np.float64


def blank(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """The samples of an outline, which take no memory."""
    return np.broadcast_to(np.array(np.nan, dtype), shape)


def date_coordinates(mjd: Fraction | None) -> dict[str, float]:
    return {} if mjd is None else dict(zip(("mjd", "mjd_residual"), split_mjd(mjd), strict=True))


def as_spectrum(
    values: np.ndarray, dims: tuple[str, ...], coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.DataArray:
    """A standard spectrum. Coordinates that are None and empty attributes are left out."""
    variables = {name: _coordinate(name, v) for name, v in coords.items() if v is not None}
    kept = {key: text for key, text in attrs.items() if not isinstance(text, str) or text}
    return new_spectrum(xr.Variable(dims, values, kept), variables)


def _coordinate(name: str, value: Any) -> xr.Variable:
    """Labelled as `standardise` would label it, which then has nothing to replace."""
    if name not in COORDINATES:
        return xr.Variable(*value) if isinstance(value, tuple) else xr.Variable((), value)
    if isinstance(value, tuple):
        dims = (value[0],) if isinstance(value[0], str) else value[0]
        return COORDINATES[name].variable(np.array(value[1], float), dims)
    return COORDINATES[name].variable(np.array(value, float), None if np.ndim(value) else ())


def printable(raw: bytes) -> str:
    """A fixed-width text field, up to its first null."""
    text = raw.partition(b"\0")[0].decode("utf-8", errors="replace")
    return "".join(c for c in text if c.isprintable() or c in "\n\t").strip()
