"""Other programs' channel lists, rewritten as the lines of our own mask files."""

import re
import shlex

from pulsemorph.errors import FormatError

_PRESTO_FLAG = re.compile(r"-(?:zapchan|ignorechan)\s+(.*)")
_PRESTO_RUNS = re.compile(r"\d+(?::\d+)?(?:,\s*\d+(?::\d+)?)*", re.A)
_PAZ_START = re.compile(r"(?:equivalent paz cmd:\s*)?(?:paz\s+|(?=-[zf]\s))", re.I)
_PAZ_OUTPUT = {"-e": 1, "-O": 1, "-m": 0, "-v": 0, "-V": 0, "-q": 0}  # and how many values follow
_ONLY_CHANNELS = "A mask holds only whole channels and bands. Apply the rest with PSRCHIVE first."


def from_presto(line: str, known: bool) -> list[str] | None:
    """PRESTO's `0:10,15`. A lone `700:750` could be in MHz, unless `known` to be PRESTO's."""
    if flagged := _PRESTO_FLAG.fullmatch(line):
        line, known = flagged[1].strip("\"'"), True
    if not _PRESTO_RUNS.fullmatch(line):
        return None
    if known or (":" in line and ("," in line or line.startswith("0:"))):
        return [f"channels {line.replace(':', '-')}"]
    return None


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
    raise FormatError(f"'zap {kind}' cannot be used. {_ONLY_CHANNELS}")


def _closed(band: str) -> str:
    """psrsh writes `<400` and `>800` for everything below or above."""
    return f"{band[1:]}:1e9" if band[0] == ">" else band.replace("<", "0:")


def _from_paz(arguments: str) -> list[str]:
    try:
        words = iter(shlex.split(arguments))
    except ValueError as error:
        raise FormatError("a quotation mark is not closed. Close it.") from error
    lines = []
    for word in words:
        if word in ("-z", "-Z", "-F"):
            values = next(words, "").split()
            joined = (" " if word == "-z" else "-").join(values)
            lines.append(f"{joined} mhz" if word == "-F" else f"channels {joined}")
        elif word in _PAZ_OUTPUT:
            for _ in range(_PAZ_OUTPUT[word]):
                next(words, "")
        elif word.startswith("-"):
            raise FormatError(f"paz's {word} cannot be used. {_ONLY_CHANNELS}")
        elif re.fullmatch(r"[\d.]+", word):
            raise FormatError(f'{word} stands alone. Put a list in quotes, as in -z "3 17".')
    return lines
