"""A figure as plain data, which either backend can draw. Sizes are in inches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Limits = tuple[float, float]


@dataclass(frozen=True)
class Axis:
    """Panels whose axes are equal pan and zoom together."""

    name: str
    label: str
    unit: str | None = None

    @property
    def text(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


Axes = tuple[Axis, Axis]


@dataclass(frozen=True, eq=False)
class Line:
    axes: Axes
    x: np.ndarray
    y: np.ndarray
    colour: str
    width: float
    dash: str
    label: str


@dataclass(frozen=True, eq=False)
class Points:
    axes: Axes
    x: np.ndarray
    y: np.ndarray
    colour: str
    marker: str
    size: float  # in points
    label: str
    hover: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Image:
    """`values` are (y, x), both rising and evenly filling `extent`. NaN is grey."""

    axes: Axes
    value: Axis
    values: np.ndarray
    extent: tuple[Limits, Limits]
    cmap: str
    clim: Limits


@dataclass(frozen=True, eq=False)
class Blocks:
    """Grey bands across `xlim`, one for each (low, high) row of `ranges`."""

    axes: Axes
    xlim: Limits
    ranges: np.ndarray


@dataclass(frozen=True, eq=False)
class Labels:
    axes: Axes
    x: np.ndarray
    y: np.ndarray
    texts: Sequence[str]
    colour: str


Mark = Line | Points | Image | Blocks | Labels


@dataclass(frozen=True, eq=False)
class Panel:
    """Marks in one frame. `x` and `y` are the labelled sides.

    A side of None has ticks and no labels, and one of "hidden" has neither.
    """

    marks: Sequence[Mark]
    size: tuple[float, float]
    xlim: Limits
    ylim: Limits
    x: str | None = "bottom"
    y: str | None = "left"
    title: str = ""
    small_title: bool = False
    legend: bool = False
    logx: bool = False
    logy: bool = False
    xticks: Sequence[tuple[float, str]] | None = None
    yticks: Sequence[tuple[float, str]] | None = None
    xrotation: int = 0
    interactive: bool = True


Rows = Sequence[Sequence[Panel | None]]


@dataclass(frozen=True, eq=False)
class Figure:
    """None is an empty cell. `title` is shown as it is."""

    rows: Rows
    title: str = ""
