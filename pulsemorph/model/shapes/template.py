"""A free-form pulse shape that changes smoothly with frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pulsemorph.model.engines import fourier
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel

_NODE_SPACING = 0.02  # in ln ν
_LEAST_NODES = 9
_NEGLIGIBLE = 1e-5  # a Gaussian's harmonic, as a fraction of its mean


@dataclass(frozen=True, eq=False)
class Template:
    """The pulse at some frequencies, between which it is interpolated.

    It includes the scattering `tau`, so that it can be stored and shown as it was measured.
    Phase 0 is the point of the pulse to which arrival times refer.
    """

    freq: np.ndarray  # rising
    harmonics: np.ndarray  # (frequency, harmonic from 0)
    tau: np.ndarray  # in seconds, at each frequency

    @classmethod
    def of_gaussians(cls, model: PulseModel, period: float, freq: np.ndarray, most: int) -> Self:
        """The model's components, unscattered and with unit mean, in up to `most` harmonics."""
        width, arrival = model["burst_width"], model["arrival_time"]
        needed = np.sqrt(-2 * np.log(_NEGLIGIBLE)) * period / (2 * np.pi * width.min())
        omega = 2 * np.pi * np.arange(min(most, int(needed) + 1) + 1) / period
        logs = model.log_spectra(freq)
        areas = np.exp(logs - logs.max(axis=0))
        shapes = model.shape.transform(1j * np.outer(width, omega)) * np.exp(
            -1j * np.outer(arrival, omega)
        )
        return cls(freq, (areas / areas.sum(axis=0)).T @ shapes, np.zeros(len(freq)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """One template from those of bands that do not overlap."""
        parts = sorted(parts, key=lambda part: part.freq[0])
        count = max(part.count for part in parts)
        return cls(
            np.concatenate([part.freq for part in parts]),
            np.vstack([np.pad(p.harmonics, ((0, 0), (0, count - p.count))) for p in parts]),
            np.concatenate([part.tau for part in parts]),
        )

    @property
    def count(self) -> int:
        """The highest harmonic."""
        return self.harmonics.shape[1] - 1

    def observed(self, freq: np.ndarray) -> np.ndarray:
        """The harmonics from 0 at `freq`. Outside its band, the template stays as at the edge."""
        if len(self.freq) == 1:
            return np.repeat(self.harmonics, len(freq), axis=0)
        spline = self._spline
        weights = spline.design_matrix(self._logs(freq), spline.t, spline.k)
        return np.asarray(weights @ spline.c).view(complex)

    def mean_at(self, freq: np.ndarray) -> np.ndarray:
        """The mean over the turn, which is harmonic 0."""
        if len(self.freq) == 1:
            return np.full(len(freq), self.harmonics[0, 0].real)
        return np.asarray(self._mean_spline(self._logs(freq)))

    def tau_at(self, freq: Any) -> Any:
        logs = np.log(np.maximum(self.tau, 1e-300))
        tau = np.exp(np.interp(np.log(freq), np.log(self.freq), logs))
        return np.where(tau > 1e-30, tau, 0.0)

    def intrinsic(self, grid: Grid) -> np.ndarray:
        """The harmonics from 1 in each channel of `grid`, without the template's scattering."""
        count = min(self.count, (grid.samples - 1) // 2)
        shape = self.observed(grid.freq)[:, 1 : count + 1]
        if not self.tau.any():
            return shape
        omega = fourier.angular_frequencies(grid.span, count)
        return shape * (1 + 1j * np.outer(self.tau_at(grid.freq), omega))

    def render(self, grid: Grid, placement: np.ndarray, ref_freq: float) -> np.ndarray:
        """The samples over (channel, bin), at unit gain."""
        shape = self.intrinsic(grid)
        shape = shape * fourier.smearing(grid, placement[fourier.DM], shape.shape[1])
        shape *= fourier.propagation(grid, placement, ref_freq, shape.shape[1])
        return fourier.profiles_of(grid, shape) + self.mean_at(grid.freq)[:, None]

    def to_dict(self) -> dict[str, Any]:
        return {
            "freq": self.freq.tolist(),
            "real": self.harmonics.real.tolist(),
            "imag": self.harmonics.imag.tolist(),
            "tau": self.tau.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        freq, real, imag, tau = (
            np.array(stored[n], float) for n in ("freq", "real", "imag", "tau")
        )
        return cls(freq, real + 1j * imag, tau)

    def _logs(self, freq: np.ndarray) -> np.ndarray:
        return np.asarray(np.log(freq).clip(*np.log(self.freq)[[0, -1]]))

    @cached_property
    def _spline(self) -> Any:
        """Of the real and imaginary parts, side by side."""
        return _spline_through(self.freq, np.ascontiguousarray(self.harmonics, complex).view(float))

    @cached_property
    def _mean_spline(self) -> Any:
        return _spline_through(self.freq, self.harmonics[:, 0].real)


def _spline_through(freq: np.ndarray, values: np.ndarray) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(np.log(freq), values, min(3, len(freq) - 1))


def nodes_between(low: float, high: float) -> np.ndarray:
    """Frequencies close enough together to hold a template for this band."""
    if high <= low:
        return np.array([low])
    return np.geomspace(low, high, max(int(np.log(high / low) / _NODE_SPACING), _LEAST_NODES))
