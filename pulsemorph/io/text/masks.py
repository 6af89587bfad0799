"""Mask files: channel numbers, and frequency ranges in MHz."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import MAX_CHANNELS, PathLike, warn
from pulsemorph.io.text.decoding import read_text
from pulsemorph.io.text.zap_commands import from_presto, from_psrchive

_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?)"
_TO = r"\s*(?:-|–|to)\s*"
_BAND = re.compile(rf"{_NUMBER}\s*(?:mhz)?(?:{_TO}|\s*[:;]\s*|\s*,\s+|\s+){_NUMBER}\s*mhz", re.A)
_LABEL = re.compile(r"chan(?:nel)?s?\b:?")
_RUN = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?", re.A)
_CURE = "Write 'channels 10-20' or 'channels 3 17' for channels, or '700-750 MHz' for a band."


class ChannelsFromLowest(list[int]):
    """Channel numbers that count from the lowest frequency, as PRESTO's do in any file."""


class Mask(NamedTuple):
    """Channel numbers, from 0 in file order, and (low, high) ranges in MHz."""

    channels: list[int]
    ranges: list[tuple[float, float]]


def read_mask(path: PathLike) -> Mask:
    """Read lines such as `3 17 45`, `channels 10-20` (inclusive) and `700-750 MHz`.

    The channel lists of psrsh, paz and PRESTO are read too.
    """
    channels: dict[bool, set[int]] = {False: set(), True: set()}  # by whether they are PRESTO's
    ranges = []
    bare: list[list[int]] = []
    for where, line, is_presto in _lines(path):
        if band := _BAND.fullmatch(line):
            low, high = sorted(map(float, band.groups()))
            ranges.append((low, high))
            continue
        labelled = _LABEL.match(line)
        numbers = _channels(line[labelled.end() :] if labelled else line, bool(labelled))
        if numbers is None:
            raise FormatError(f"{where} is unclear. {_CURE}")
        channels[is_presto].update(numbers)
        if not labelled:
            bare.append(numbers)
    if bare and all(len(numbers) == 2 for numbers in bare):
        raise FormatError(f"{path}: pairs of numbers could be channels or ranges. {_CURE}")
    if sum(map(len, bare)) > 2 and max(map(max, bare)) <= 1:
        raise FormatError(f"{path}: zeros and ones could be weights or flags. {_CURE}")
    if channels[True] and channels[False]:
        raise FormatError(
            f"{path}: mixes PRESTO's channels, which count from the lowest frequency, with "
            "channels in file order. Write all in one way."
        )
    if channels[True]:
        return Mask(ChannelsFromLowest(sorted(channels[True])), ranges)
    if not channels[False] and not ranges:
        warn(path, "names no channel, so nothing is masked.")
    return Mask(sorted(channels[False]), ranges)


def _lines(path: PathLike) -> Iterator[tuple[str, str, bool]]:
    """Where each line is, the line in our own words, and whether it is PRESTO's."""
    named_by_presto = Path(path).suffix.lower() == ".zapchans"
    for count, full in enumerate(read_text(path).split("\n"), 1):
        if not (line := full.partition("#")[0].strip(" \t,;")):
            continue
        where = f"{path}: line {count}, {full.strip()[:60]!r},"
        presto = from_presto(line, named_by_presto)
        try:
            translated = presto or from_psrchive(line)
        except FormatError as error:
            raise FormatError(f"{path}: in line {count}, {error}") from error
        for each in [line] if translated is None else translated:
            yield where, each.lower(), presto is not None


def _channels(text: str, labelled: bool) -> list[int] | None:
    """None unless `text` is plainly channel numbers. A bare range could as well be in MHz."""
    numbers: list[int] = []
    for word in re.split(r"[\s,;]+", re.sub(_TO, "-", text).strip()):
        run = _RUN.fullmatch(word)
        if run is None or (run[2] and not labelled):
            return None
        low, high = sorted((int(run[1]), int(run[2] or run[1])))
        if high >= MAX_CHANNELS:
            return None
        numbers += range(low, high + 1)
    return numbers
