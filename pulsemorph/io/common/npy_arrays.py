"""NumPy's .npy container, read with its sizes checked first."""

import math
from typing import IO

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import check_size, require_bytes
from pulsemorph.io.common.unpickling import MAX_PICKLE_BYTES, load_plain


def read_npy_header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type of the array in `file`, which holds `size` bytes."""
    short = np.lib.format.read_magic(file) == (1, 0)
    require_bytes(int.from_bytes(file.read(2 if short else 4), "little"), size)
    file.seek(np.lib.format.MAGIC_LEN)
    read = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if not dtype.hasobject:
        require_bytes(file.tell() + math.prod(shape) * dtype.itemsize, size)
    check_size(shape)
    return shape, dtype


def read_npy(file: IO[bytes], size: int) -> np.ndarray:
    if read_npy_header(file, size)[1].hasobject:
        if size > MAX_PICKLE_BYTES:
            raise FormatError("holds a pickle of over 64 MiB. Save large arrays as numbers.")
        return np.asarray(load_plain(file.read()))
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
