"""The epochs that `learn_from=` and `exclude=` name: files, or a range of dates."""

import numbers
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pulsemorph.errors import ParameterError, PulsemorphError, PulsemorphWarning
from pulsemorph.io.text.paths import expand_paths
from pulsemorph.tracking.execution.sources import Epoch
from pulsemorph.tracking.settings import Settings


def select(argument: str, choice: Any, epochs: Sequence[Epoch], settings: Settings) -> set[int]:
    """The indices of the epochs that `choice` names. A list may mix files and ranges."""
    several = np.iterable(choice) and not isinstance(choice, str) and not _is_range(choice)
    items = list(choice) if several else [choice]
    if not all(isinstance(item, str | os.PathLike) or _is_range(item) for item in items):
        raise ParameterError(
            f"{argument} must be files, or a range of MJD such as (59000, 59300), not {choice!r}."
        )
    dates = np.array([_date(e, settings) for e in epochs] if any(map(_is_range, items)) else [])
    chosen: set[int] = set()
    for item in items:
        inside = _in_range(argument, item, dates) if _is_range(item) else _in_files(item, epochs)
        if not np.any(inside):
            message = f"{argument} names {item}, which matches no epoch of this track."
            warnings.warn(message, PulsemorphWarning, stacklevel=6)
        chosen |= {epoch.index for epoch, wanted in zip(epochs, inside, strict=True) if wanted}
    return chosen


def _is_range(item: Any) -> bool:
    if not isinstance(item, tuple | list | np.ndarray) or len(item) != 2:
        return False
    return all(end is None or isinstance(end, numbers.Real) or _is_scalar(end) for end in item)


def _is_scalar(value: Any) -> bool:
    """Such as one date taken from a track."""
    return getattr(value, "shape", None) == () and value.dtype.kind in "fiu"


def _in_range(argument: str, ends: Any, dates: np.ndarray) -> np.ndarray:
    first, last = (np.nan if end is None else float(end) for end in ends)
    if first > last:
        raise ParameterError(f"{argument}: MJD {first} is after {last}. Give (first, last).")
    return np.isfinite(dates) & ~(dates < first) & ~(dates > last)


def _date(epoch: Epoch, settings: Settings) -> float:
    outline = epoch.outline(settings)
    return np.nan if outline is None else float(outline.coords.get("mjd", np.nan))


def _in_files(item: str | os.PathLike[str], epochs: Sequence[Epoch]) -> np.ndarray:
    """A path, a folder, a glob or "@list.txt"; or a bare file name, wherever that file lies."""
    try:
        paths = {Path(path).resolve() for path in expand_paths(item)}
    except PulsemorphError:
        if os.fspath(item).startswith("@"):
            raise
        paths = set()
    files = {part.file for epoch in epochs for part in epoch.parts if part.file}
    named = {f for f in files if Path(f).resolve() in paths or Path(f).name == os.fspath(item)}
    return np.array([any(part.file in named for part in epoch.parts) for epoch in epochs])
