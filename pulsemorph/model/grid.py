"""Where a spectrum's samples lie, and how finely the model is evaluated between them."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from pulsemorph.errors import ParameterError
from pulsemorph.model.parameters import (
    DM,
    DM_INDEX,
    INDEX,
    RUNNING,
    SIGMA,
    TAU_INDEX,
    rows,
)

WRAPS = ("exact", "two-period")
_ORDERS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256])
_TOLERANCE = 3e-4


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

    @property
    def centre(self) -> float:
        return float(self.freq.min() + self.freq.max()) / 2

    @property
    def sweep_per_dm(self) -> float:
        """The seconds by which one unit of DM tilts a pulse across the band."""
        return self.constant * float(self.freq.min() ** -2 - self.freq.max() ** -2)

    def channels(self, which: Any) -> "Grid":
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

    ref_freq: float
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
    return int(factors[0]), int(factors[1])


def parse_choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if not isinstance(value, str | int | np.bool_) or value not in choices:
        raise ParameterError(f"{name} must be one of {choices}, not {value!r}.")
    return choices[choices.index(value)]


@cache
def frequency_rules(parts: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quadrature rules over a channel of unit width, end to end: (starts, nodes, weights).

    There is one rule of `parts` equal parts, or, for None, a ladder of Gauss–Legendre rules.
    """
    if parts is not None:
        return (
            np.array([0, parts]),
            (np.arange(parts) + 0.5) / parts - 0.5,
            np.full(parts, 1 / parts),
        )
    from scipy.special import roots_legendre

    nodes, weights = np.concatenate([roots_legendre(order) for order in _ORDERS], axis=1) / 2
    return np.concatenate([[0], np.cumsum(_ORDERS)]), nodes, weights


def choose_rules(grid: Grid, theta: np.ndarray, ref_freq: float) -> np.ndarray:
    """Over (component, channel), the first Gauss–Legendre rule that is good to `_TOLERANCE`."""
    each, x = rows(theta), np.log(grid.freq / ref_freq)
    sweep = grid.constant * np.abs(
        theta[DM] * theta[DM_INDEX] * grid.freq ** theta[DM_INDEX]
        + 2 * grid.dm_coherent * grid.freq**-2.0
    )
    width = np.sqrt(each[:, SIGMA, None] ** 2 + grid.blur)
    slope = np.abs(each[:, INDEX, None] + 2 * each[:, RUNNING, None] * x)
    # Where a band-limited spectrum is steepest, it is also negligible.
    bend = np.sqrt(2 * np.abs(each[:, RUNNING, None]))
    slope = np.where(each[:, RUNNING, None] < 0, np.minimum(slope, 3 * bend + 10), slope)
    per_log_freq = sweep / width + slope + bend + abs(theta[TAU_INDEX])
    # `change` counts the widths of the fastest feature that fit in a channel.
    change = per_log_freq * grid.width / grid.freq
    return np.minimum(np.searchsorted(_capacity(), change), len(_ORDERS) - 1)


@cache
def _capacity() -> np.ndarray:
    """How many σ of a Gaussian each rule can span and still integrate it to `_TOLERANCE`."""
    from scipy.special import ndtr

    starts, nodes, weights = frequency_rules(None)
    capacity = []
    for order, low, high in zip(_ORDERS[:9], starts, starts[1:], strict=False):
        span = np.geomspace(0.02, 2.0 * order, 120)[:, None]
        offset = np.linspace(0, 1, 12) * (span / 2 + 2)
        z = offset[..., None] + span[..., None] * nodes[low:high]
        exact = (ndtr(offset + span / 2) - ndtr(offset - span / 2)) / span
        error = np.abs(np.exp(-z * z / 2) @ weights[low:high] / np.sqrt(2 * np.pi) - exact)
        capacity.append(span[np.argmax(error.max(axis=1) > _TOLERANCE * exact[:, 0]) - 1, 0])
    return np.concatenate([capacity, _ORDERS[9:] * capacity[-1] / _ORDERS[8]])
