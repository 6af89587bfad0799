"""Working memory that a thread keeps from one spectrum to the next.

An allocator gives a megabyte back to the system once it is freed, and to get its pages again takes
longer than to fill them.
"""

import math
import threading

import numpy as np
from numpy.typing import DTypeLike

_MOST_BYTES = 2**23


class Scratch(threading.local):
    """Room for one array at a time in each thread."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """As `np.empty`, but the array is good only until this thread asks for the next."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > _MOST_BYTES:
            return np.empty(shape, dtype)
        if size > self._bytes.size:
            self._bytes = np.empty(size, np.uint8)
        return self._bytes[:size].view(dtype).reshape(shape)
