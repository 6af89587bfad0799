"""A matched-filter search for a shape over phase, DM and τ, in the measured noise.

Dispersion turns harmonic k by an angle that is linear in ν⁻². So with the channels placed evenly
in ν⁻², one Fourier transform across the band gives every trial DM at once.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.fft

from pulsemorph.fitting.likelihood.filters import Filter
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search.dm_search import dm_range
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.propagation import Path, response
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel

_SLOTS = 128  # places across the band
_PADDING = 4
_POWER_KEPT = 0.97
_SHORTEST_TAIL = 0.35  # of the pulse's width
_TAIL_STEP = 4.0
_LONGEST_TAIL = 0.5  # turns, at the centre of the band
_MOST_CENTRES = 64
# The transform across the band counts from the first slot, and a sweep turns about the middle one.
_RECENTRE = np.exp(-1j * np.pi * np.fft.fftfreq(_PADDING * _SLOTS) * (_SLOTS - 1))


@dataclass(frozen=True)
class Expectation:
    """Where the pulse is looked for first. The further a candidate is, the brighter it must be."""

    dm: float
    arrival: float | None = None  # in seconds, in the middle of the band
    tail: float = 0.0  # τ there

    @classmethod
    def near(cls, grid: Grid, model: PulseModel) -> Self:
        tail = model.tau * (middle_frequency(grid) / model.ref_freq) ** model["scattering_index"]
        return cls(model.dm, middle_arrival(grid, model), tail)

    def model(self, grid: Grid, shape: PulseModel) -> PulseModel:
        """That shape, where it is expected."""
        tau = self.tail / shape.tau_factor(middle_frequency(grid))
        model = shape.set(dm=self.dm, scattering_timescale=tau)
        return model.delayed((self.arrival or 0.0) - middle_arrival(grid, model))

    def trials(self, grid: Grid, width: float, dm: Any, arrival: Any, tail: float) -> np.ndarray:
        """How many places lie as close as these, for a pulse of this width before scattering.

        `tail` is τ in the middle of the band. A long tail leaves few harmonics, in which red
        noise is poorly measured, so it makes no place cheaper.
        """
        others = self.tilts(grid, width, dm) * np.sqrt(1 + abs(tail - self.tail) / width)
        if self.arrival is None:
            return np.asarray(others * max(grid.span / (2 * width), 1))
        gap = np.abs((arrival - self.arrival + grid.span / 2) % grid.span - grid.span / 2)
        return np.asarray(others * (1 + gap / width))

    def tilts(self, grid: Grid, width: float, dm: Any) -> Any:
        """How many distinct DMs lie as close as this one."""
        return 1 + np.abs(dm - self.dm) * grid.sweep_per_dm / (4 * width)


@dataclass(frozen=True, eq=False)
class Peak:
    merit: float  # S/N², less 2 ln(trials)
    model: PulseModel


def middle_frequency(grid: Grid) -> float:
    """The frequency that is halfway across the band in dispersion delay."""
    return float(((grid.freq[0] ** -2.0 + grid.freq[-1] ** -2.0) / 2) ** -0.5)


def middle_arrival(grid: Grid, model: PulseModel) -> float:
    """Of a rigid pulse's anchor."""
    freq, ref_freq, index = middle_frequency(grid), model.ref_freq, model["dm_index"]
    delay = model.dm * (freq**index - ref_freq**index) - grid.dm_incoherent * (
        freq**-2 - ref_freq**-2
    )
    return float(model["arrival_time"][model.shape.anchor] + grid.constant * delay)


def search(
    problem: Problem,
    matched: Filter,
    parameters: FreeParameters,
    expected: Expectation,
    channels: np.ndarray | float = 1.0,
) -> list[Peak]:
    """The best places for the shape, with a flat spectrum in these channels, best first."""
    grid, limits = matched.grid, dm_range(problem, aliases=False)
    centres = [min(max(expected.dm, limits[0]), limits[1])]
    turns = (limits[1] - limits[0]) * grid.sweep_per_dm / grid.span
    if turns > 2 * POLICY.most_turns + 1:
        centres += np.linspace(*limits, min(int(turns / 2), _MOST_CENTRES)).tolist()
    spectrum = matched.data.noise_model.signal_units * channels
    around = partial(_search_around, matched, spectrum, parameters, expected, limits)
    peaks = [peak for dm in centres for peak in around(dm)]
    best = max(peaks, key=lambda peak: peak.merit)
    # Far from a centre only the slow harmonics count, so look again from the peak.
    away = np.abs(best.model.dm - np.array(centres)).min() * grid.sweep_per_dm / grid.span
    if away * matched.count > _SLOTS / 2:
        peaks += around(best.model.dm)
    return sorted(peaks, key=lambda peak: -peak.merit)


def _search_around(
    matched: Filter,
    spectrum: np.ndarray,
    parameters: FreeParameters,
    expected: Expectation,
    limits: tuple[float, float],
    dm: float,
) -> list[Peak]:
    """The best place for each trial τ."""
    grid, noise, centre = matched.grid, matched.noise, parameters.start.set(dm=dm)
    centre = centre.delayed(-middle_arrival(grid, centre))
    shape = matched.band.smeared * (noise.scale * spectrum[:, None])
    shape = fourier.with_delay(shape, Path.of(centre, grid).turns)
    ref_freq, index = centre.ref_freq, centre["scattering_index"]
    inverse = grid.freq**-2.0
    place = (inverse - inverse[-1]) / (np.ptp(inverse) or 1)
    slot = np.minimum(place * _SLOTS, _SLOTS - 1).astype(int)
    gather = 1.0 * (slot == np.arange(_SLOTS)[:, None])
    overlap = (gather @ (shape.conj() * matched.weighted_data).view(float)).view(complex)
    power = gather @ (shape.real**2 + shape.imag**2)
    mimicked = np.zeros((len(noise.modes), *overlap.shape), complex)
    for out, direction in zip(mimicked, noise.directions, strict=True):
        shared = noise.shared_harmonics
        out[:, shared] = gather @ (shape[:, shared].conj() * direction)
    slot_freq = (inverse[-1] + np.ptp(inverse) * (np.arange(_SLOTS) + 0.5) / _SLOTS) ** -0.5
    per_turn = grid.span / (grid.sweep_per_dm or np.inf)
    sweeps = [(limit - dm) / (per_turn or 1) for limit in limits]
    peaks = []
    for tau in _trial_tails(matched, parameters):
        screen = response(
            centre.screen, tau * (slot_freq / ref_freq) ** index, matched.omega
        ).conj()
        by_harmonic = np.sum(power * (screen.real**2 + screen.imag**2), axis=0)
        count = 1 + int(np.searchsorted(np.cumsum(by_harmonic), _POWER_KEPT * by_harmonic.sum()))
        count = min(max(count, 4), matched.count)
        screen, by_harmonic = screen[:, :count], by_harmonic[:count]
        trials = _trial_sweeps(count, *sweeps)
        snr = _snr_map(
            overlap[:, :count] * screen, mimicked[..., :count] * screen, by_harmonic, trials
        )
        arrival = np.arange(snr.shape[1]) * grid.span / snr.shape[1]
        rows = np.argsort(snr.max(axis=1))[-32:]
        dms = dm + trials[rows, None] * per_turn
        tail = tau * (middle_frequency(grid) / ref_freq) ** index
        places = expected.trials(grid, matched.width, dms, arrival, tail)
        merit = snr[rows] * np.abs(snr[rows]) - 2 * np.log(places)
        row, column = np.unravel_index(np.argmax(merit), merit.shape)
        model = Expectation(dms[row, 0], arrival[column], tail).model(grid, centre)
        peaks.append(Peak(float(merit[row, column]), model))
    return peaks


def _trial_tails(matched: Filter, parameters: FreeParameters) -> list[float]:
    """Tails up to half a turn. None is 0, which a descent can reach but may never leave."""
    start, grid = parameters.start, matched.grid
    if not parameters.free[tau := start.place("scattering_timescale")]:
        return [start.tau]
    ladder = _SHORTEST_TAIL * matched.width * _TAIL_STEP ** np.arange(6)
    ladder = ladder[: max(np.searchsorted(ladder, _LONGEST_TAIL * grid.span), 1)]
    allowed = (ladder / start.tau_factor(grid.centre)).clip(
        parameters.lower[tau], parameters.upper[tau]
    )
    return list(dict.fromkeys(allowed.tolist()))


def _trial_sweeps(count: int, low: float, high: float) -> np.ndarray:
    """In turns across the band. The steps grow where the fast harmonics no longer count."""
    reach = _SLOTS / (2 * count)
    steps = np.arange(int(_SLOTS * np.arcsinh(max(-low, high, 0) / reach)) + 2)
    side = reach * np.sinh(steps / _SLOTS)
    sweeps = np.concatenate([-side[:0:-1], side])
    return np.concatenate(
        [[low], sweeps[(sweeps > low) & (sweeps < high)], [high] * int(high > low)]
    )


def _snr_map(
    overlap: np.ndarray, mimicked: np.ndarray, power: np.ndarray, sweeps: np.ndarray
) -> np.ndarray:
    """S/N over (sweep, phase), from sums over (slot, harmonic)."""
    count, length = overlap.shape[1], _PADDING * _SLOTS
    cycles = np.rint(_PADDING * np.outer(sweeps, np.arange(1, count + 1))).astype(int)
    resolved = np.abs(cycles) < length // 2
    index = cycles % length + length * np.arange(count)

    def swept(values: np.ndarray) -> np.ndarray:
        transform = scipy.fft.ifft(values.T.astype(np.complex64), length, norm="forward")
        transform *= _RECENTRE
        return np.asarray(transform.take(index))

    information = power - sum(np.abs(swept(each)) ** 2 for each in mimicked)
    variance = np.vecdot(np.maximum(information, 1e-3 * power), resolved) + 1e-300
    summed = np.zeros((len(sweeps), count + 1), np.complex64)
    summed[:, 1:] = swept(overlap) * (resolved / np.sqrt(4 * variance)[:, None])
    return np.asarray(
        scipy.fft.irfft(summed, scipy.fft.next_fast_len(3 * count + 2), norm="forward")
    )
