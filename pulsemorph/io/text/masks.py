"""Mask files: channel numbers, and frequency ranges in MHz."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import MAX_CHANNELS, PathLike, warn
from pulsemorph.io.text.decoding import read_text
from pulsemorph.io.text.zap_commands import from_presto, from_psrchive, is_ignorechan

_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?)"
_TO = r"\s*(?:-|–|to)\s*"
_BAND = re.compile(rf"{_NUMBER}\s*(?:mhz)?(?:{_TO}|\s*[:;]\s*|\s*,\s+|\s+){_NUMBER}\s*mhz", re.A)
_LABEL = re.compile(r"chan(?:nel)?s?\b:?")
_RUN = re.compile(r"(\d{1,9})(?:(-)(\d{1,9})?(?:\+([1-9]\d{0,8}))?)?", re.A)
_EDGES = re.compile(rf"edges?\s*{_NUMBER}\s*%", re.A)
_CURE = "Write 'channels 10-20' or 'channels 3 17' for channels, or '700-750 MHz' for a band."


class Channels(list[int]):
    """Channel numbers, with the parts of a mask that only a spectrum can turn into numbers."""

    from_lowest = False  # whether they count from the lowest frequency, as PRESTO's do
    is_bare = False  # whether nothing in the file says which way they count
    open_runs: tuple[tuple[int, int], ...] = ()  # the first channel and the step
    overlapping: tuple[tuple[float, float], ...] = ()  # ranges that take each channel they touch
    edge = 0.0  # the share of the channels at each edge


class Mask(NamedTuple):
    """Channel numbers, from 0 in file order, and (low, high) ranges in MHz."""

    channels: Channels
    ranges: list[tuple[float, float]]


def read_mask(path: PathLike) -> Mask:
    """Read lines such as `3 17 45`, `channels 10-20` (inclusive) and `700-750 MHz`.

    The channel lists of psrsh, paz and PRESTO are read too.
    """
    mask = Mask(Channels(), [])
    channels, counts_from_lowest = mask.channels, set()
    bare: list[list[int]] = []
    lines = list(_lines(path))
    for where, line, is_presto in lines:
        if _add_band_or_edges(mask, line, where):
            continue
        labelled = _LABEL.match(line)
        found = _channels(line[labelled.end() :] if labelled else line, bool(labelled))
        if found is None:
            raise FormatError(f"{where} is unclear. {_CURE}")
        channels.extend(found[0])
        channels.open_runs += found[1]
        counts_from_lowest.add(is_presto or (len(lines) == 1 and is_ignorechan(line)))
        if not labelled:
            bare.append(found[0])
    if bare and all(len(numbers) == 2 for numbers in bare):
        raise FormatError(f"{path}: pairs of numbers could be channels or ranges. {_CURE}")
    if sum(map(len, bare)) > 2 and max(map(max, bare)) <= 1:
        raise FormatError(f"{path}: zeros and ones could be weights or flags. {_CURE}")
    if len(counts_from_lowest) > 1:
        raise FormatError(
            f"{path}: mixes PRESTO's channels, which count from the lowest frequency, with "
            "channels in file order. Write all in one way."
        )
    if not lines:
        warn(path, "names no channel, so nothing is masked.")
    channels[:] = sorted(set(channels))
    channels.from_lowest, channels.is_bare = any(counts_from_lowest), bool(bare)
    return mask


def _add_band_or_edges(mask: Mask, line: str, where: str) -> bool:
    if edges := _EDGES.fullmatch(line):
        if not float(edges[1]) < 50:
            raise FormatError(f"{where} takes half of the band or more from each edge. Take less.")
        mask.channels.edge = max(mask.channels.edge, float(edges[1]) / 100)
    elif band := _BAND.fullmatch(line.removeprefix("overlapping").lstrip()):
        low, high = sorted(map(float, band.groups()))
        mask.ranges.append((low, high))
        mask.channels.overlapping += ((low, high),) * line.startswith("overlapping")
    else:
        return False
    return True


def _lines(path: PathLike) -> Iterator[tuple[str, str, bool]]:
    """Where each line is, the line in our own words, and whether it is PRESTO's."""
    named_by_presto = Path(path).suffix.lower() in (".zapchans", ".ignorechan", ".ignorechans")
    for count, full in enumerate(read_text(path).split("\n"), 1):
        if not (line := full.partition("#")[0].strip(" \t,;")):
            continue
        where = f"{path}: line {count}, {full.strip()[:60]!r},"
        presto = from_presto(line, named_by_presto)
        try:
            translated = presto or from_psrchive(line)
        except FormatError as error:
            raise FormatError(f"{path}: in line {count}, {error}") from error
        # In our own words, `10- 20` is one run.
        for each in [re.sub(r"-\s+(?=\d)", "-", line)] if translated is None else translated:
            yield where, each.lower(), presto is not None


def _channels(text: str, labelled: bool) -> tuple[list[int], tuple[tuple[int, int], ...]] | None:
    """The numbers, and the runs that have no end. None unless `text` is plainly channels.

    A bare range could as well be in MHz.
    """
    numbers: list[int] = []
    open_runs = []
    joined = re.sub(r"\s+[-–]\s*|\s*to\s*|–", "-", text)
    for word in re.split(r"[\s,;]+", joined.strip()):
        run = _RUN.fullmatch(word)
        if run is None or (run[2] and not labelled):
            return None
        low, high = sorted((int(run[1]), int(run[3] or run[1])))
        if high >= MAX_CHANNELS:
            return None
        if run[2] and not run[3]:
            open_runs.append((low, int(run[4] or 1)))
        else:
            numbers += range(low, high + 1, int(run[4] or 1))
    return numbers, tuple(open_runs)
