"""FITS binary tables, read a cell at a time.

Astropy parses the headers. Its tables map the whole file, which grows the resident memory with
the length of an observation and cannot open a file that is cut off.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import checked_count, printable, read_array, require_bytes

_BLOCK = 2880
_CARD = 80
_MAX_HEADER_BLOCKS = 1000
_VALUE_CARD = re.compile(rb"(?=.{8}= )[A-Za-z0-9_-]+ *= ")
_UNPRINTABLE = re.compile(rb"[^ -~]")
_FORM = re.compile(r"(\d*)([A-Z])")
_TYPES = {"L": "S1", "X": "u1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "A": "S1"}
_TYPES |= {"E": ">f4", "D": ">f8", "C": ">c8", "M": ">c16", "P": "V8", "Q": "V16"}


@dataclass(frozen=True)
class Column:
    offset: int
    dtype: np.dtype
    count: int
    scale: float
    zero: float


@dataclass(frozen=True)
class Hdu:
    """One header, and where its data start."""

    path: Path
    header: Any
    start: int

    def number(self, key: str) -> float | None:
        """None where the card is absent or holds a placeholder such as `*`."""
        try:
            value = float(self._value(key))
        except (TypeError, ValueError):
            return None
        return value if math.isfinite(value) else None

    def text(self, key: str) -> str:
        value = self._value(key)
        return value.strip().strip("*") if isinstance(value, str) else ""

    @cached_property
    def row_bytes(self) -> int:
        return int(self.number("NAXIS1") or 0)

    @cached_property
    def rows(self) -> int:
        return int(self.number("NAXIS2") or 0)

    @cached_property
    def columns(self) -> dict[str, Column]:
        columns, offset = {}, 0
        for i in range(1, checked_count("TFIELDS", self.number("TFIELDS"), 999) + 1):
            form = _FORM.match(self.text(f"TFORM{i}"))
            if form is None or form[2] not in _TYPES:
                raise FormatError(f"its FITS card TFORM{i} is damaged. Copy the file again.")
            count, dtype = int(form[1] or 1), np.dtype(_TYPES[form[2]])
            count = -(-count // 8) if form[2] == "X" else count
            scale, zero = self.number(f"TSCAL{i}") or 1.0, self.number(f"TZERO{i}") or 0.0
            if count:
                name = self.text(f"TTYPE{i}").upper()
                columns[name] = Column(offset, dtype, count, scale, zero)
            offset += count * dtype.itemsize
        if offset != self.row_bytes:
            raise FormatError(
                f"the columns of its {self.text('EXTNAME')} table take {offset} bytes, but NAXIS1 "
                f"is {self.row_bytes}. Copy or write it again."
            )
        return columns

    def cell(self, name: str, row: int, count: int | None = None, skip: int = 0) -> np.ndarray:
        """The items of one cell, or `count` of them after the first `skip`."""
        if name not in self.columns:
            raise FormatError(
                f"its {self.text('EXTNAME')} table has no {name} column. Write the file again."
            )
        column = self.columns[name]
        offset = self.start + row * self.row_bytes + column.offset + skip * column.dtype.itemsize
        items = read_array(self.path, offset, column.dtype, count or column.count)
        if (column.scale, column.zero) == (1, 0):
            return items
        return items * column.scale + column.zero

    def scalars(self, name: str, rows: range) -> np.ndarray:
        """The first item of each row's cell, or zeros if there is no such column."""
        if name not in self.columns:
            return np.zeros(len(rows))
        return np.array([self.cell(name, row, 1)[0] for row in rows], float)

    def lines(self) -> str:
        """A table of one text column."""
        width = checked_count("NAXIS1", self.row_bytes)
        return "\n".join(map(printable, read_array(self.path, self.start, f"S{width}", self.rows)))

    def _value(self, key: str) -> Any:
        from astropy.io.fits import VerifyError

        try:
            return self.header.get(key)
        except VerifyError:
            return None


def read_hdus(path: Path) -> dict[str, Hdu]:
    """Each unit by name, the first as PRIMARY. Only SUBINT may run past the end of the file."""
    hdus: dict[str, Hdu] = {}
    size = path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < size:
            if hdus and not b"XTENSION".startswith(file.peek(8)[:8]):
                break
            hdu = Hdu(path, _read_header(file), file.tell())
            name = hdu.text("EXTNAME").upper() if hdus else "PRIMARY"
            length = _data_bytes(hdu)
            if name != "SUBINT":
                require_bytes(hdu.start + length, size)
            hdus.setdefault(name, hdu)
            file.seek(min(size, hdu.start + length + -length % _BLOCK))
    return hdus


def _read_header(file: BinaryIO) -> Any:
    from astropy.io import fits

    cards: list[str] = []
    for _ in range(_MAX_HEADER_BLOCKS * _BLOCK // _CARD):
        card = file.read(_CARD)
        if len(card) < _CARD:
            break
        if card.startswith(b"END     "):
            file.seek(-file.tell() % _BLOCK, 1)
            return fits.Header.fromstring("".join(cards))
        # Astropy warns of any other card, and silencing warnings is not thread-safe.
        if _VALUE_CARD.match(card):
            cards.append(_UNPRINTABLE.sub(b"?", card).decode())
    raise FormatError("is cut off or damaged inside a FITS header. Copy it again.")


def _data_bytes(hdu: Hdu) -> int:
    axes = min(int(hdu.number("NAXIS") or 0), 999)
    sizes = [int(hdu.number(f"NAXIS{i + 1}") or 0) for i in range(axes)]
    heap = int(hdu.number("PCOUNT") or 0)
    if min([heap, *sizes]) < 0:
        raise FormatError("has a FITS table of negative size. Copy or write it again.")
    return abs(int(hdu.number("BITPIX") or 8)) // 8 * (math.prod(sizes) + heap) if sizes else 0
