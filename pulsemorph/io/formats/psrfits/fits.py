"""FITS binary tables, read a cell at a time.

Astropy's tables map the whole file, which grows the resident memory with the length of an
observation, and cannot open a file that is cut off. Its headers take longer to parse than a small
archive takes to read.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import checked_count, printable, read_array, require_bytes
from pulsemorph.io.common.layouts import unknown_layout

_BLOCK = 2880
_CARD = 80
_MAX_HEADER_BLOCKS = 1000
_VALUE = re.compile(r"= +(?:'((?:[^']|'')*)'|([^/]*))")
_PRINTABLE = bytes(byte if 32 <= byte < 127 else ord("?") for byte in range(256))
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
    header: dict[str, str]
    start: int

    def number(self, key: str) -> float | None:
        """None where the card is absent or holds a placeholder such as `*`."""
        try:
            value = float(self.header.get(key, "").upper().replace("D", "E"))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def text(self, key: str) -> str:
        return self.header.get(key, "").strip("*")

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


def unknown_fits_layout(path: Path) -> FormatError:
    shapes = {name: tuple(_axes(hdu)[::-1]) for name, hdu in read_hdus(path).items()}
    return unknown_layout("a FITS file", shapes, "astropy.io.fits.getdata(path, {!r})")


def _read_header(file: BinaryIO) -> dict[str, str]:
    """Each card's value as text, without its quotes or comment. The first of a name counts."""
    header: dict[str, str] = {}
    for _ in range(_MAX_HEADER_BLOCKS):
        block = file.read(_BLOCK).translate(_PRINTABLE).decode()
        for start in range(0, len(block) - _CARD + 1, _CARD):
            key = block[start : start + 8].rstrip().upper()
            if key == "END":
                return header
            if card := _VALUE.match(block, start + 8, start + _CARD):
                text = card[2] if card[1] is None else card[1].replace("''", "'")
                header.setdefault(key, text.strip())
        if len(block) < _BLOCK:
            break
    raise FormatError("is cut off or damaged inside a FITS header. Copy it again.")


def _axes(hdu: Hdu) -> list[int]:
    count = min(int(hdu.number("NAXIS") or 0), 999)
    return [int(hdu.number(f"NAXIS{i + 1}") or 0) for i in range(count)]


def _data_bytes(hdu: Hdu) -> int:
    sizes = _axes(hdu)
    heap = int(hdu.number("PCOUNT") or 0)
    if min([heap, *sizes]) < 0:
        raise FormatError("has a FITS table of negative size. Copy or write it again.")
    return abs(int(hdu.number("BITPIX") or 8)) // 8 * (math.prod(sizes) + heap) if sizes else 0
