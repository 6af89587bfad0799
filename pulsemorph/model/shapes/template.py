"""A free-form pulse shape that changes smoothly with frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.propagation import Path, response
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import SCREENS, THIN
from pulsemorph.model.screens.base import Screen
from pulsemorph.model.shapes import GAUSSIAN
from pulsemorph.model.shapes.base import Shape
from pulsemorph.model.shapes.gaussian import Gaussian

_NODE_SPACING = 0.02  # in ln ν
_LEAST_NODES = 9
_MANY_VALUES = 2**14
_LEAST_PASSED = 1e-7  # of a harmonic, below which a screen has left nothing to restore


@dataclass(frozen=True, eq=False)
class Template(Gaussian):
    """The pulse at some frequencies, between which it is interpolated.

    It includes the scattering `tau`, so that it can be stored and shown as it was measured.
    Phase 0 is the point of the pulse to which arrival times refer.
    """

    freq: np.ndarray  # rising
    harmonics: np.ndarray  # (frequency, harmonic from 0)
    tau: np.ndarray  # in seconds, at each frequency
    screen: Screen = THIN  # of that scattering
    anchor: int = 0
    breaks: tuple[float, ...] = ()  # the frequencies between bands that have shapes of their own

    is_free_form = True

    @classmethod
    def of_gaussians(cls, model: PulseModel, period: float, freq: np.ndarray, bins: int) -> Self:
        """The model's components, unscattered and with unit mean. Phase 0 is time 0."""
        grid = Grid(freq, freq, freq, freq, period / bins, bins, True, 0.0, 0.0, 0.0)
        profile = GAUSSIAN.profile(model, grid)
        profile *= fourier.delayed(model["arrival_time"][:1] / period, profile.shape[1])
        return cls(freq, np.pad(profile, ((0, 0), (1, 0)), constant_values=1), np.zeros(len(freq)))

    @classmethod
    def join(cls, parts: Sequence[Self], breaks: Sequence[float]) -> Self:
        """One template from those of bands that do not overlap, and lie between the `breaks`."""
        parts = sorted(parts, key=lambda part: part.freq[0])
        count = max(part.count for part in parts)
        return cls(
            np.concatenate([part.freq for part in parts]),
            np.vstack([np.pad(p.harmonics, ((0, 0), (0, count - p.count))) for p in parts]),
            np.concatenate([part.tau for part in parts]),
            parts[0].screen,
            breaks=tuple(breaks),
        )

    @property
    def count(self) -> int:
        """The highest harmonic."""
        return self.harmonics.shape[1] - 1

    def observed(self, freq: np.ndarray) -> np.ndarray:
        """The harmonics from 0 at `freq`. Outside its band, the template stays as at the edge."""
        return self._interpolated(self._splines, freq).view(complex)

    def mean_at(self, freq: np.ndarray) -> np.ndarray:
        """The mean over the turn, which is harmonic 0."""
        return self._interpolated(self._mean_splines, freq)[:, 0]

    def tau_at(self, freq: Any) -> Any:
        logs = np.log(np.maximum(self.tau, 1e-300))
        tau = np.exp(np.interp(self._logs(freq), np.log(self.freq), logs))
        return np.where(tau > 1e-30, tau, 0.0)

    def profile(self, model: PulseModel, grid: Grid) -> np.ndarray:
        shape = self.observed(grid.freq)[:, 1 : min(self.count, (grid.samples - 1) // 2) + 1]
        return (
            shape * descattering(self, self.screen, grid, shape.shape[1])
            if self.tau.any()
            else shape
        )

    def render(self, grid: Grid, model: PulseModel) -> np.ndarray:
        """The samples over (channel, bin), at unit gain."""
        shape = self.profile(model, grid)
        shape = shape * fourier.smearing(grid, model.dm, shape.shape[1])
        omega = fourier.angular_frequencies(grid.span, shape.shape[1])
        shape = Path.of(model, grid).applied_to(shape, np.ones(len(shape)), omega)
        return np.asarray(fourier.profiles_of(grid, shape) + self.mean_at(grid.freq)[:, None])

    def to_dict(self) -> dict[str, Any]:
        return {
            "freq": self.freq.tolist(),
            "real": self.harmonics.real.tolist(),
            "imag": self.harmonics.imag.tolist(),
            "tau": self.tau.tolist(),
            "screen": self.screen.name,
            "breaks": list(self.breaks),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        freq, real, imag, tau = (
            np.array(stored[n], float) for n in ("freq", "real", "imag", "tau")
        )
        screen, breaks = SCREENS[stored.get("screen", THIN.name)], tuple(stored.get("breaks", ()))
        return cls(freq, real + 1j * imag, tau, screen, breaks=breaks)

    def _band_of(self, freq: Any) -> np.ndarray:
        return np.asarray(np.searchsorted(self._breaks, freq))

    @cached_property
    def _breaks(self) -> np.ndarray:
        """Without those that have no node on one side, as when a user has cut the template."""
        return np.array(self.breaks)[np.unique(np.searchsorted(self.breaks, self.freq))[:-1]]

    @cached_property
    def _nodes(self) -> list[np.ndarray]:
        """The indices of each band's."""
        return np.split(np.arange(len(self.freq)), np.searchsorted(self.freq, self._breaks))

    @cached_property
    def _ends(self) -> np.ndarray:
        return np.array([self.freq[nodes[[0, -1]]] for nodes in self._nodes])

    def _logs(self, freq: Any) -> np.ndarray:
        """Within the nodes of each frequency's band."""
        low, high = self._ends[self._band_of(freq)].T
        return np.asarray(np.log(np.minimum(np.maximum(freq, low), high)))

    def _interpolated(self, splines: list[Any], freq: np.ndarray) -> np.ndarray:
        logs, bands = self._logs(freq), self._band_of(freq)
        values = np.empty((len(freq), splines[0].c.shape[1]))
        for band in set(bands.tolist()):
            spline, here = splines[band], bands == band
            # A design matrix is slow to set up, and quick for many frequencies and harmonics.
            if values.size < _MANY_VALUES:
                values[here] = spline(logs[here])
            else:
                values[here] = spline.design_matrix(logs[here], spline.t, spline.k) @ spline.c
        return values

    @cached_property
    def _splines(self) -> list[Any]:
        """Of the real and imaginary parts, side by side."""
        return self._splines_through(np.ascontiguousarray(self.harmonics, complex).view(float))

    @cached_property
    def _mean_splines(self) -> list[Any]:
        return self._splines_through(self.harmonics[:, :1].real)

    def _splines_through(self, values: np.ndarray) -> list[Any]:
        from scipy.interpolate import make_interp_spline

        logs = np.log(self.freq)
        return [
            make_interp_spline(logs[nodes], values[nodes], min(3, len(nodes) - 1))
            if len(nodes) > 1
            else make_interp_spline(logs[nodes] + [0, 1], values[[*nodes, *nodes]], 1)
            for nodes in self._nodes
        ]


def nodes_between(low: float, high: float) -> np.ndarray:
    """Frequencies close enough together to hold a template for this band."""
    if high <= low:
        return np.array([low])
    return np.geomspace(low, high, max(int(np.log(high / low) / _NODE_SPACING), _LEAST_NODES))


def descattering(shape: Shape, screen: Screen, grid: Grid, count: int) -> np.ndarray:
    """The factor that takes a shape's own scattering out of its harmonics."""
    omega = fourier.angular_frequencies(grid.span, count)
    passed = response(screen, shape.tau_at(grid.freq), omega)
    return np.asarray(passed.conj() / (passed.real**2 + passed.imag**2 + _LEAST_PASSED**2))
