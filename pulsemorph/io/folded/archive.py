"""A folded observation, as every fold-mode format describes it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import PathLike
from pulsemorph.io.common.polarisation import Polarimetry
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.io.folded.predictors import Predictor

ARCHIVE_OPTIONS = frozenset({"subints", "clean", "dm", "dm_coherent", "polarisation", "align"})


@dataclass(frozen=True)
class Row:
    """One sub-integration as stored: float32 intensity (channel, bin), frequencies and weights.

    `advanced` is the seconds by which each channel has been moved earlier, apart from the
    archive's own dedispersion. `harmonics` is the `rfft` of `values`, where that is at hand.
    `polarised` is Q, U and V over (3, channel, bin), if they were asked for.
    """

    values: np.ndarray
    freq: np.ndarray
    weights: np.ndarray
    advanced: np.ndarray | float = 0.0
    harmonics: np.ndarray | None = None
    polarised: np.ndarray | None = None

    @property
    def planes(self) -> np.ndarray:
        """`values`, or all four Stokes parameters."""
        if self.polarised is None:
            return self.values
        return np.concatenate([self.values[None], self.polarised])


@dataclass(frozen=True)
class Archive:
    """The headers of a folded file, and a way to read each sub-integration.

    `epochs` are the rising edges of bin 0 at `centre_freq`. `freq` is that of the first row.
    `smearing` is None where the file says nothing of it. `auxiliary_dm` is a part of the pulsar's
    DM that is not in `dm`. The bins of a `gate` (first phase, bins in a whole turn) cover only part
    of a turn. Unless `rows_dated`, the epochs only space the rows, and bin 0 is known to fall at
    `start` alone, if at all. The values that `read_row` gives are the caller's to overwrite.
    """

    path: PathLike
    read_row: Callable[[int], Row]
    freq: np.ndarray
    nbin: int
    epochs: list[Fraction]
    periods: np.ndarray
    durations: np.ndarray
    dm: float
    dedispersed: bool
    centre_freq: float
    channel_width: float | None = None
    smearing: Smearing | None = None
    auxiliary_dm: float = 0.0
    gate: tuple[float, float] | None = None
    rows_dated: bool = True
    start: Fraction | None = None
    backend_delay: float = 0.0
    predictor: Predictor | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    polarimetry: Polarimetry | None = None  # given if the rows hold all four Stokes parameters

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a row's `planes`."""
        return (4,) * (self.polarimetry is not None) + (self.freq.size, self.nbin)

    @property
    def bins_per_turn(self) -> float:
        return self.gate[1] if self.gate else self.nbin

    def __post_init__(self) -> None:
        if not np.all(np.isfinite(self.periods) & (self.periods > 0)):
            raise FormatError(
                "has a folding period that is not positive. Install an ephemeris with pam -E."
            )
        if not np.all(np.isfinite(self.durations) & (self.durations >= 0)):
            raise FormatError("has an impossible integration time. Copy or write it again.")


def even_channels(centre: float, width: float, nchan: int) -> np.ndarray:
    return centre + (np.arange(nchan) - (nchan - 1) / 2) * width


def known_frequencies(freq: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Some writers leave the frequency of an empty channel at zero."""
    return np.where(np.isfinite(freq) & (freq > 0), freq, fallback).astype(float)


def total_intensity(counts: np.ndarray, scales: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The sum over products of `counts` (product, channel, bin) × `scales` + `offsets`."""
    planes = counts.astype(np.float32)
    planes *= scales[..., None]
    for plane in planes[1:]:
        planes[0] += plane
    planes[0] += offsets.sum(axis=0)[:, None]
    return np.asarray(planes[0])


def polarised_planes(
    counts: np.ndarray, scales: np.ndarray, offsets: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """Q, U and V from four products, which are stored as for `total_intensity`."""
    products = counts.astype(np.float32)
    products *= scales[..., None]
    planes = np.tensordot(matrix[1:], products, 1)
    # The offsets hold the system's power, most of which cancels.
    planes += (matrix[1:] @ offsets)[..., None]
    return planes


def quantise(values: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Counts within (`low`, `high`), and float32 steps and offsets: count * step + offset."""
    least, span = values.min(axis=-1), np.ptp(values, axis=-1)
    # The margin takes up the rounding of a large offset to float32.
    margin = 2.0 * np.spacing((np.abs(least) + span).astype(np.float32))
    steps = np.where(span > 0, (span + 2 * margin) / (high - low), 1).astype(np.float32)
    offsets = np.where(span > 0, least - margin - low * steps.astype(float), least)
    offsets = offsets.astype(np.float32)
    counts = np.rint((values - offsets[..., None]) / steps[..., None])
    return np.clip(counts, low, high), steps, offsets
