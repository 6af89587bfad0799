"""Other programs' channel lists, rewritten as the lines of our own mask files."""

import re
import shlex
from itertools import pairwise

from pulsemorph.errors import FormatError

_PRESTO_FLAG = re.compile(r"-(?:zapchan|ignorechan)\s+(.*)")
_PRESTO_RUNS = re.compile(r"\d+(?::\d+){0,2}(?:,\s*\d+(?::\d+){0,2})*", re.A)
_PAZ_START = re.compile(r"(?:equivalent paz cmd:\s*)?(?:paz\s+|(?=-[zfe]\s))", re.I)
_PAZ_OUTPUT = {"-e": 1, "-O": 1, "-m": 0, "-v": 0, "-V": 0, "-q": 0}  # and how many values follow
_ONLY_CHANNELS = "A mask holds only whole channels and bands. Apply the rest with PSRCHIVE first."


def from_presto(line: str, known: bool) -> list[str] | None:
    """PRESTO's `0:10,15`. A lone `700:750` could be in MHz, unless `known` to be PRESTO's."""
    if flagged := _PRESTO_FLAG.fullmatch(line):
        line, known = re.sub(r"[\s,;]+", ",", flagged[1].strip("\"' ")), True
    if not _PRESTO_RUNS.fullmatch(line):
        return None
    if known or (":" in line and ("," in line or line.startswith("0:"))):
        stepped = re.sub(r"(:\d+):", r"\1+", line)
        return [f"channels {stepped.replace(':', '-')}"]
    return None


def is_ignorechan(line: str) -> bool:
    """Whether it is as PRESTO writes a list with no range: rising, with commas and no spaces."""
    if not re.fullmatch(r"\d{1,9}(?:,\d{1,9})+", line, re.A):
        return False
    return all(low < high for low, high in pairwise(map(int, line.split(","))))


def from_psrchive(line: str) -> list[str] | None:
    """A `zap` command of psrsh, or a call of paz. None if the line is neither."""
    if start := _PAZ_START.match(line):
        return _from_paz(line[start.end() :])
    command, kind, *values = [*line.lower().split(), ""]
    if command != "zap":
        return None
    if kind == "chan":
        return [f"channels {' '.join(values).replace(':', '-').strip('[] ')}"]
    if kind == "freq":
        return [f"{_closed(band)} mhz" for band in values if band]
    if kind == "edge":
        try:
            return [f"edges {100 * float(''.join(values)):.9g}%"]
        except ValueError:
            raise FormatError("'zap edge' needs one fraction, such as 0.05.") from None
    raise FormatError(f"'zap {kind}' cannot be used. {_ONLY_CHANNELS}")


def _closed(band: str) -> str:
    """psrsh writes `<400` and `>800` for everything below or above."""
    low, colon, high = re.sub(r"^>(.*)", r"\1:", band).replace("<", ":").partition(":")
    return f"{low or 0}:{high or '1e9'}" if colon else band


def _from_paz(arguments: str) -> list[str]:
    try:
        words = iter(shlex.split(arguments))
    except ValueError as error:
        raise FormatError("a quotation mark is not closed. Close it.") from error
    lines = []
    for word in words:
        if word in ("-z", "-Z", "-F", "-f", "-E"):
            values = next(words, "").replace(",", " ").split() or ["?"]
            lines += {
                "-z": [f"channels {' '.join(values)}"],
                "-Z": [f"channels {'-'.join(values)}"],
                "-F": [f"overlapping {'-'.join(values)} mhz"],
                "-f": [f"overlapping {value}-{value} mhz" for value in values],
                "-E": [f"edges {' '.join(values)}%"],
            }[word]
        elif word in _PAZ_OUTPUT:
            for _ in range(_PAZ_OUTPUT[word]):
                next(words, "")
        elif word.startswith("-"):
            raise FormatError(f"paz's {word} cannot be used. {_ONLY_CHANNELS}")
        elif re.fullmatch(r"[\d.]+", word):
            raise FormatError(f'{word} stands alone. Put a list in quotes, as in -z "3 17".')
    return lines
