"""Reading pickles of plain containers, numbers and NumPy arrays, and nothing else.

NumPy's own constructors never see the stream: given a made-up state they allocate any size, or
treat bytes as pointers. Inert stand-ins record the arguments, and arrays are built after checks.
"""

import io
import pickle
import pickletools
import re
from collections import OrderedDict
from typing import Any

import numpy as np

from pulsemorph.errors import FormatError

MAX_PICKLE_BYTES = 2**26
_MAX_ITEMS = 2**22
_PLAIN_TYPE = re.compile(r"[biufcSUO]\d{1,6}")
_CURE = "Save only dicts, lists, strings, numbers and NumPy arrays."


class _Dtype:
    def __init__(self, code: str, *_: Any) -> None:
        if not _PLAIN_TYPE.fullmatch(code):
            raise FormatError(f"its pickle holds the NumPy type {code!r}. {_CURE}")
        self.dtype = np.dtype("O" if code[0] == "O" else code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array:
    def __init__(self, *_: Any) -> None:
        self.state: tuple[Any, ...] = ()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.state = state[-4:]


def _from_buffer(buffer: bytes, kind: _Dtype, shape: tuple[int, ...], order: Any) -> np.ndarray:
    # frombuffer refuses objects, and reshape refuses a shape that the bytes do not fill.
    return np.frombuffer(buffer, kind.dtype).reshape(shape, order=order).copy()


def _scalar(kind: _Dtype, buffer: bytes) -> Any:
    return _from_buffer(buffer, kind, (), "C")[()] if kind.dtype.itemsize else kind.dtype.type()


_NUMPY = {
    "multiarray._reconstruct": _Array,
    "multiarray.scalar": _scalar,
    "numeric._frombuffer": _from_buffer,
}
_ADMITTED: dict[str, Any] = {
    **{f"numpy.{core}.{name}": made for core in ("core", "_core") for name, made in _NUMPY.items()},
    **{
        f"{module}.{kind.__name__}": kind
        for module in ("builtins", "__builtin__")
        for kind in (set, frozenset, complex)
    },
    "numpy.ndarray": _Array,
    "numpy.dtype": _Dtype,
    "collections.OrderedDict": OrderedDict,
    # Protocol 2 spells bytes in these two ways.
    "_codecs.encode": lambda text, _: text.encode("latin-1"),
    "__builtin__.bytes": lambda: b"",
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (admitted := _ADMITTED.get(f"{module}.{name}")) is None:
            raise FormatError(f"its pickle asks for {module}.{name}, which is refused. {_CURE}")
        # A fresh wrapper, because a pickle can set the attributes of whatever it is handed.
        return lambda *args: admitted(*args)


def load_plain(raw: bytes) -> Any:
    """The object in the pickle `raw`. Any other class or function is refused by name."""
    # This pass checks every stated length, for which the unpickler would allocate first.
    for opcode, argument, _ in pickletools.genops(raw):
        if opcode.name in ("PUT", "LONG_BINPUT", "FRAME") and int(argument or 0) > len(raw):
            raise FormatError("its pickle is damaged. Copy or write it again.")
    return _Builder().build(_Unpickler(io.BytesIO(raw)).load())


class _Builder:
    """Replaces the stand-ins. It counts, because shared references can multiply without end."""

    def __init__(self) -> None:
        self._items = 0

    def build(self, item: Any) -> Any:
        self._items += 1
        if self._items > _MAX_ITEMS:
            raise FormatError(f"its pickle holds over {_MAX_ITEMS:,} items. Save arrays instead.")
        if isinstance(item, _Array):
            return self._array(*item.state)
        if isinstance(item, dict):
            return {key: self.build(value) for key, value in item.items()}
        if isinstance(item, list | tuple | set | frozenset):
            return type(item)(map(self.build, item))
        if isinstance(item, _Dtype) or callable(item):
            raise FormatError(f"its pickle holds a type in place of a value. {_CURE}")
        return item

    def _array(self, shape: tuple[int, ...], kind: _Dtype, fortran: bool, data: Any) -> np.ndarray:
        if kind.dtype.hasobject:
            return np.fromiter(map(self.build, data), object, len(data)).reshape(shape)
        self._items += len(data) // 64
        return _from_buffer(data, kind, shape, "F" if fortran else "C")
