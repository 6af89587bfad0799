"""A pulse's harmonics once it has been delayed and scattered, and their derivatives."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from pulsemorph.model.engines.fourier import angular_frequencies
from pulsemorph.model.grid import Grid
from pulsemorph.model.laws.base import Frequencies, Quantity
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import THIN
from pulsemorph.model.screens.base import Screen

_TABLE_ROWS = 4096
_KINDS = {quantity: kind for kind, quantity in enumerate(Quantity)}


class Path(NamedTuple):
    """What each channel does to a whole pulse."""

    turns: np.ndarray  # the delay of the shape's phase 0
    tau: np.ndarray
    screen: Screen

    @classmethod
    def of(cls, model: PulseModel, grid: Grid) -> "Path":
        if model.extra_laws:
            at = model.only([model.shape.anchor]).evaluate(Frequencies.of(grid, model.ref_freq))
            tau = np.ravel(at[Quantity.TAIL])
            return cls(at[Quantity.ARRIVAL][0] / grid.span, tau, model.screen)
        removed, per_dm, per_tau = _linear_laws(model, grid)
        arrival = model["arrival_time"][model.shape.anchor] + (model.dm * per_dm - removed)
        return cls(arrival / grid.span, model.tau * per_tau, model.screen)

    def applied_to(self, shape: np.ndarray, gains: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """gains · shape, delayed and scattered, over (channel, harmonic)."""
        from pulsemorph.model.engines.harmonic_kernels import fill_pulses

        out = np.empty((len(self.turns), len(omega)), complex)
        table = tabulated(self.screen)
        fill_pulses(shape, gains, omega, self.turns, self.tau, table, room_for(omega), out)
        return out


def levers(model: PulseModel, grid: Grid, entries: np.ndarray) -> np.ndarray:
    """How these entries of θ move a rigid pulse, over (delay or tail, entry, channel).

    Its components all move together, so the anchor's entry stands for them.
    """
    slopes: dict[str, tuple[Quantity, np.ndarray | float]]
    out, names = np.zeros((2, len(entries), len(grid.freq))), model.names
    if {names[entry] for entry in entries} <= {"dm", "scattering_timescale", "arrival_time"}:
        _, per_dm, per_tau = _linear_laws(model, grid)
        slopes = {"dm": (Quantity.ARRIVAL, per_dm), "arrival_time": (Quantity.ARRIVAL, 1.0)}
        slopes["scattering_timescale"] = Quantity.TAIL, per_tau
    else:
        slopes = model.only([model.shape.anchor]).slopes(Frequencies.of(grid, model.ref_freq))
    owners = model.owners
    for row, entry in enumerate(entries.tolist()):
        quantity, slope = slopes[names[entry]]
        if owners[entry] in (None, model.shape.anchor) and quantity is not Quantity.LOG_FLUENCE:
            out[int(quantity is Quantity.TAIL), row] = slope
    return out


def component_levers(
    model: PulseModel, grid: Grid, entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The quantity that each entry moves, and by how much over (entry, component, channel)."""
    kinds = np.zeros(len(entries), np.int64)
    out = np.zeros((len(entries), model.components, len(grid.freq)))
    slopes = model.slopes(Frequencies.of(grid, model.ref_freq)) if len(entries) else {}
    names, owners = model.names, model.owners
    for row, entry in enumerate(entries.tolist()):
        (quantity, slope), owner = slopes[names[entry]], owners[entry]
        kinds[row] = _KINDS[quantity]
        if owner is None:
            out[row] = slope
        else:
            out[row, owner] = slope[owner] if np.ndim(slope) == 2 else slope
    return kinds, out


def gaussians(
    model: PulseModel, grid: Grid, entries: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """The model times `factors` (channel, harmonic), and then its derivatives by `entries`."""
    from pulsemorph.model.engines.harmonic_kernels import add_gaussians

    values = np.empty((len(Quantity), model.components, len(grid.freq)))
    for quantity, each in model.evaluate(Frequencies.of(grid, model.ref_freq)).items():
        values[_KINDS[quantity]] = each
    values[0] = np.exp(np.minimum(values[0], 300))
    values[:2] /= grid.span
    omega = angular_frequencies(grid.span, factors.shape[1])
    out = np.zeros((1 + len(entries), *factors.shape), complex)
    moves = component_levers(model, grid, entries)
    add_gaussians(factors, omega, values, tabulated(model.screen), *moves, room_for(omega), out)
    return out


def response(screen: Screen, tau: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The screen's response over (channel, harmonic)."""
    return _of_screen(screen, tau, omega, 2)


def tail_slope(screen: Screen, tau: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The fraction by which that changes for a unit of τ."""
    return np.asarray(1j * omega * _of_screen(screen, tau, omega, 4))


def room_for(omega: np.ndarray) -> np.ndarray:
    from pulsemorph.model.engines.harmonic_kernels import ROOM

    return np.empty((ROOM, len(omega)))


@cache
def tabulated(screen: Screen) -> np.ndarray:
    """For the compiled loops, in which every screen then costs the same. They know the thin one."""
    from pulsemorph.model.engines.harmonic_kernels import KNEE

    place = np.arange(_TABLE_ROWS * (screen != THIN)) / _TABLE_ROWS
    z = 1j * (KNEE * place / (1 - place)) ** 2
    return np.column_stack([screen.response(z), screen.log_slope(z)]).astype(complex).view(float)


def _of_screen(screen: Screen, tau: np.ndarray, omega: np.ndarray, row: int) -> np.ndarray:
    from pulsemorph.model.engines.harmonic_kernels import fill_screen

    out = np.empty((len(tau), len(omega)), complex)
    fill_screen(omega, np.array(tau, float), tabulated(screen), row, room_for(omega), out)
    return out


def _linear_laws(model: PulseModel, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return _laws_on(grid, model.ref_freq, model["dm_index"], model["scattering_index"])


@lru_cache(maxsize=64)
def _laws_on(
    grid: Grid, ref_freq: float, dm_index: float, tau_index: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The delay that dedispersion removed, the delay for a unit of DM, and the tail for one of τ.

    They are kept, because the indices are seldom fitted.
    """
    removed = -grid.delay(0, ref_freq)
    return removed, grid.delay(1, ref_freq, dm_index) + removed, (grid.freq / ref_freq) ** tau_index
