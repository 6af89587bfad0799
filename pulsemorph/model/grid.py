"""Where a spectrum's samples lie, and the settings for sampling the model there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pulsemorph.errors import ParameterError

WRAPS = ("exact", "two-period")
MOST_UPSAMPLING = 4096


@dataclass(frozen=True, eq=False)
class Grid:
    """The axes of one spectrum, in s and MHz. Folded samples cover exactly one turn."""

    freq: np.ndarray
    width: np.ndarray
    start: np.ndarray  # the time of each channel's first sample centre
    blur: np.ndarray  # a variance added to σ², for what averaging channels has smeared
    step: float
    samples: int
    folded: bool
    dm_incoherent: float
    dm_coherent: float
    constant: float

    @property
    def span(self) -> float:
        return self.step * self.samples

    @cached_property
    def centre(self) -> float:
        return float(self.freq.min() + self.freq.max()) / 2

    @cached_property
    def sweep_per_dm(self) -> float:
        """The seconds by which one unit of DM tilts a pulse across the band."""
        return self.constant * float(self.freq.min() ** -2 - self.freq.max() ** -2)

    def channels(self, which: Any) -> "Grid":
        if isinstance(which, slice) and which.indices(len(self.freq)) == (0, len(self.freq), 1):
            return self
        each = {name: getattr(self, name)[which] for name in ("freq", "width", "start", "blur")}
        return replace(self, **each)

    def delay(self, dm: float, ref_freq: float, dm_index: float = -2.0) -> np.ndarray:
        """How long after its arrival at `ref_freq` a pulse lies in each channel."""
        return self.constant * (
            dm * (self.freq**dm_index - ref_freq**dm_index)
            - self.dm_incoherent * (self.freq**-2.0 - ref_freq**-2.0)
        )


@dataclass(frozen=True)
class Sampling:
    """The model's settings that are not fitted."""

    upsample: tuple[int, int] | None = None  # None is "auto"
    wrap: str = "exact"


def parse_upsample(upsample: Any) -> tuple[int, int] | None:
    if isinstance(upsample, str) and upsample == "auto":
        return None
    factors = np.asarray(upsample)
    if factors.shape != (2,) or factors.dtype.kind not in "iu" or factors.min() < 1:
        raise ParameterError(
            f'upsample must be "auto" or two positive integers (n_freq, n_time), not {upsample!r}.'
        )
    if factors.prod(dtype=float) > MOST_UPSAMPLING:
        raise ParameterError(
            f"upsample={tuple(factors.tolist())} asks for over {MOST_UPSAMPLING} points in each "
            "sample, which is the limit. Leave it out to integrate over samples and channels."
        )
    return int(factors[0]), int(factors[1])


def parse_choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if not isinstance(value, str | int | np.bool_) or value not in choices:
        raise ParameterError(f"{name} must be one of {choices}, not {value!r}.")
    return choices[choices.index(value)]
