"""Pulsar ephemerides in the par format of tempo, tempo2 and PINT."""

import math
import os
import re

from pulsemorph.errors import FormatError
from pulsemorph.io.text.decoding import read_text

_KEY = re.compile(r"[A-Z][A-Z0-9_]*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ED][+-]?\d+)?", re.IGNORECASE | re.ASCII)


def read_par(path: str | os.PathLike[str]) -> dict[str, str]:
    """The parameters of a par file, as `parse_par` gives them."""
    parameters = parse_par(read_text(path))
    if not parameters:
        raise FormatError(f"{path}: holds no 'KEY value' lines. Give a pulsar's par file.")
    return parameters


def parse_par(text: str) -> dict[str, str]:
    """Each upper-case key and its first value, as text. Comments are dropped."""
    parameters: dict[str, str] = {}
    for line in text.splitlines():
        words = line.partition("#")[0].split()
        # A lone C opens a comment in tempo.
        if len(words) > 1 and (key := words[0].upper()) != "C" and _KEY.fullmatch(key):
            parameters.setdefault(key, words[1])
    return parameters


def number(text: str) -> float:
    """A finite number, whose exponent may be written with Fortran's D. Else a ValueError."""
    if _NUMBER.fullmatch(text.strip()):
        value = float(text.upper().replace("D", "E"))
        if math.isfinite(value):
            return value
    raise ValueError(f"{text!r} is not a number such as 12.5 or 1.25D1")
