"""Pulsar ephemerides in the par format of tempo, tempo2 and PINT."""

import math
import os
import re
import warnings

from pulsemorph.errors import FormatError, PulsemorphWarning
from pulsemorph.io.text.decoding import read_text

_KEY = re.compile(r"[A-Z][A-Z0-9_]*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ED][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_ANGLES = ("RAJ", "DECJ", "RA", "DEC")
_UNSIGNED = re.compile(r"\d\d?(\.\d*)?", re.ASCII)
# A line that picks some TOAs, as in "EFAC -f L-wide 1.1", is one of many with its key.
_SELECTOR = re.compile(r"-[A-Z_].*|MJD|FREQ|TEL|NAME", re.IGNORECASE)


def read_par(path: str | os.PathLike[str]) -> dict[str, str]:
    """The parameters of a par file, as `parse_par` gives them."""
    parameters = parse_par(read_text(path))
    if not parameters:
        raise FormatError(f"{path}: holds no 'KEY value' lines. Give a pulsar's par file.")
    return parameters


def parse_par(text: str) -> dict[str, str]:
    """Each upper-case key and its value, as text. Comments, fit flags and errors are dropped.

    Of a key that is repeated, the last value is taken, with a warning if they differ.
    """
    parameters: dict[str, str] = {}
    for line in text.splitlines():
        words = line.partition("#")[0].split()
        # A lone C opens a comment in tempo.
        if len(words) > 1 and (key := words[0].upper()) != "C" and _KEY.fullmatch(key):
            value = _angle(words[1:]) if key in _ANGLES else words[1]
            repeatable = key == "JUMP" or _SELECTOR.fullmatch(value)
            if not repeatable and _differ(parameters.get(key, value), value):
                warnings.warn(
                    f"The ephemeris gives {key} as {parameters[key]} and again as {value}. The "
                    "later value is used. Delete the line that is wrong.",
                    PulsemorphWarning,
                    stacklevel=2,
                )
            parameters[key] = value
    return parameters


def _angle(words: list[str]) -> str:
    """With colons, also if spaces part its fields. A fit flag and an error may follow it."""
    if words[0] in ("+", "-") and len(words) > 1:
        words = [words[0] + words[1], *words[2:]]
    fields, rest = words[0].rstrip(":").split(":"), words[1:]
    while len(fields) < 3 and "." not in fields[-1] and rest and _UNSIGNED.fullmatch(rest[0]):
        # A lone 0 or 1 is a fit flag, unless what follows it is too large for an error.
        if rest[0] in ("0", "1") and not (rest[1:] and re.match(r"0?[1-9]|00", rest[1])):
            break
        fields.append(rest.pop(0))
    return ":".join(fields)


def _differ(first: str, second: str) -> bool:
    try:
        return number(first) != number(second)
    except ValueError:
        return first != second


def number(text: str) -> float:
    """A finite number, whose exponent may be written with Fortran's D. Else a ValueError."""
    if _NUMBER.fullmatch(text.strip()):
        value = float(text.upper().replace("D", "E"))
        if math.isfinite(value):
            return value
    raise ValueError(f"{text!r} is not a number such as 12.5 or 1.25D1")
