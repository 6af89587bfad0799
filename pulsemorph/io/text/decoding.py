"""Text as people and their editors save it."""

import codecs
import os
from pathlib import Path

from pulsemorph.errors import FormatError

MAX_TEXT_BYTES = 2**30
_MAX_PIPE_BYTES = 2**24

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPELLINGS = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\xa0": " ", "\u2212": "-", "\x1a": ""}


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    try:
        with Path(path).open("rb") as file:
            # A pipe has no size, and may have no end.
            size = os.fstat(file.fileno()).st_size or _MAX_PIPE_BYTES
            if size > MAX_TEXT_BYTES or len(raw := file.read(size + 1)) > size:
                raise FormatError(f"{path}: is too large for text. Check the path.")
            text = decode(raw)
    except OSError as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if "\0" in text:
        raise FormatError(f"{path}: holds binary data where text is expected. Check the path.")
    return text


def decode(raw: bytes) -> str:
    """Bytes as text. Only comments and names can suffer from a wrongly guessed code page."""
    if encoding := _wide_encoding(raw):
        text = raw.decode(encoding, errors="replace")
    else:
        raw = raw.removeprefix(codecs.BOM_UTF8)
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    for spelling, plain in _SPELLINGS.items():
        text = text.replace(spelling, plain)
    return text


def may_hold(raw: bytes, word: bytes) -> bool:
    """False if the text lacks this lower-case ASCII word, in any case. Decoding is slower."""
    return _wide_encoding(raw) is not None or word in raw.lower()


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = raw[0:256:2], raw[1:256:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) == 0:
            return encoding
    return None
