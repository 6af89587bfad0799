"""What every likelihood offers. Descents, errors and results use nothing else."""

from typing import Protocol

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel


class Data(Protocol):
    """A spectrum in its noise. Arrays are over the channels of `grid`, masked ones included."""

    grid: Grid
    baseline: bool
    live: np.ndarray
    live_channels: int
    size: int  # the samples that are not masked

    @property
    def noise(self) -> np.ndarray:
        """The standard deviation that weights a sample."""

    @property
    def level(self) -> np.ndarray:
        """The baseline, with no pulse."""

    @property
    def null(self) -> np.ndarray:
        """χ², with no pulse."""

    @property
    def null_chi2(self) -> float: ...


class Evaluation(Protocol):
    """χ² near a model is χ² − 2 score·s + s·matrix·s, for either matrix and a step s in θ."""

    @property
    def chi2(self) -> float: ...
    @property
    def score(self) -> np.ndarray: ...
    @property
    def gauss_newton(self) -> np.ndarray: ...
    @property
    def newton(self) -> np.ndarray: ...

    @property
    def solution(self) -> np.ndarray:
        """Over (channel, its χ² | its baseline and amplitudes | their variances)."""

    def variance_of(self, weights: np.ndarray) -> float:
        """Of the amplitudes, summed with `weights` (amplitude, channel)."""


class Likelihood(Protocol):
    """χ² as a function of the model, with baselines and free amplitudes projected out."""

    @property
    def data(self) -> Data: ...

    def adapted(self, model: PulseModel) -> "Likelihood":
        """Prepared for models near this one. It stays so in a descent, which keeps χ² smooth."""

    def suits(self, model: PulseModel) -> bool:
        """Whether that preparation still serves."""

    def evaluate(self, model: PulseModel, entries: np.ndarray, order: int) -> Evaluation:
        """Along the `entries` of θ that are true. The order is VALUE, SLOPES or CURVATURE."""

    def free_amplitudes(self, model: PulseModel) -> int:
        """How many amplitudes are solved with nothing to restrain them."""
