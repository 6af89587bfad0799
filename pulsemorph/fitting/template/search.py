"""A matched-filter search for a shape over phase, DM and τ, in the measured noise.

Dispersion turns harmonic k by an angle that is linear in ν⁻². So with the channels placed evenly
in ν⁻², one Fourier transform across the band gives every trial DM at once.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.fft

from pulsemorph.fitting.template.descent import Constraints
from pulsemorph.fitting.template.likelihood import Likelihood
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.fourier import DM, DM_INDEX, EPOCH, TAU, TAU_INDEX
from pulsemorph.model.grid import Grid

_SLOTS = 128  # places across the band
_PADDING = 4
_POWER_KEPT = 0.97
_SHORTEST_TAIL = 0.35  # of the pulse's width
_TAIL_STEP = 4.0
_LONGEST_TAIL = 0.5  # turns, at the centre of the band
_STALE_DM, _MOST_TURNS = 10.0, 4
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
    def near(cls, grid: Grid, placement: np.ndarray, ref_freq: float) -> Self:
        where = grid, placement, ref_freq
        return cls(placement[DM], middle_arrival(*where), middle_tail(*where))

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
    placement: np.ndarray


def middle_frequency(grid: Grid) -> float:
    """The frequency that is halfway across the band in dispersion delay."""
    return float(((grid.freq[0] ** -2.0 + grid.freq[-1] ** -2.0) / 2) ** -0.5)


def middle_arrival(grid: Grid, placement: np.ndarray, ref_freq: float) -> float:
    middle = replace(grid, freq=np.array([middle_frequency(grid)]))
    return float(placement[EPOCH] + middle.delay(placement[DM], ref_freq, placement[DM_INDEX])[0])


def middle_tail(grid: Grid, placement: np.ndarray, ref_freq: float) -> float:
    return float(placement[TAU] * (middle_frequency(grid) / ref_freq) ** placement[TAU_INDEX])


def dm_range(grid: Grid, constraints: Constraints) -> tuple[float, float]:
    """A sweep of one turn each way, or 10 units if that is more, unless bounds say otherwise."""
    dm = constraints.start[DM]
    if not constraints.free[DM]:
        return dm, dm
    turn = grid.span / grid.sweep_per_dm
    # A delay of one turn between neighbouring channels cannot be told from none.
    reach = min(max(turn, _STALE_DM), min(_MOST_TURNS, (len(grid.freq) - 1) / 2) * turn)
    low, high = constraints.lower[DM], constraints.upper[DM]
    return (low if np.isfinite(low) else dm - reach), (high if np.isfinite(high) else dm + reach)


def search(likelihood: Likelihood, constraints: Constraints, expected: Expectation) -> list[Peak]:
    """The best places for the likelihood's shape, with a flat spectrum, best first."""
    grid = likelihood.spectrum.grid
    limits = dm_range(grid, constraints)
    centres = [float(np.clip(expected.dm, *limits))]
    turns = np.ptp(limits) * grid.sweep_per_dm / grid.span
    if turns > 2 * _MOST_TURNS + 1:
        centres += np.linspace(*limits, min(int(turns / 2), _MOST_CENTRES)).tolist()
    around = partial(_search_around, likelihood, constraints, expected, limits)
    peaks = [peak for dm in centres for peak in around(dm)]
    best = max(peaks, key=lambda peak: peak.merit)
    # Far from a centre only the slow harmonics count, so look again from the peak.
    away = np.abs(best.placement[DM] - np.array(centres)).min() * grid.sweep_per_dm / grid.span
    if away * likelihood.count > _SLOTS / 2:
        peaks += around(best.placement[DM])
    return sorted(peaks, key=lambda peak: -peak.merit)


def _search_around(
    likelihood: Likelihood,
    constraints: Constraints,
    expected: Expectation,
    limits: tuple[float, float],
    dm: float,
) -> list[Peak]:
    """The best place for each trial τ."""
    grid, noise, ref_freq = likelihood.spectrum.grid, likelihood.used_noise, likelihood.ref_freq
    centre = constraints.start.copy()
    centre[DM] = dm
    centre[EPOCH] -= middle_arrival(grid, centre, ref_freq)
    shape = likelihood.scaled_shape * likelihood.noise.signal_units[:, None]
    shape *= fourier.delayed(fourier.arrivals(grid, centre, ref_freq) / grid.span, likelihood.count)
    inverse = grid.freq**-2.0
    place = (inverse - inverse[-1]) / (np.ptp(inverse) or 1)
    slot = np.minimum(place * _SLOTS, _SLOTS - 1).astype(int)
    gather = 1.0 * (slot == np.arange(_SLOTS)[:, None])
    overlap = (gather @ (shape.conj() * likelihood.weighted_data).view(float)).view(complex)
    power = gather @ (shape.real**2 + shape.imag**2)
    mimicked = np.zeros((len(noise.modes), *overlap.shape), complex)
    for out, direction in zip(mimicked, noise.directions, strict=True):
        shared = noise.shared_harmonics
        out[:, shared] = gather @ (shape[:, shared].conj() * direction)
    slot_freq = (inverse[-1] + np.ptp(inverse) * (np.arange(_SLOTS) + 0.5) / _SLOTS) ** -0.5
    per_turn = grid.span / (grid.sweep_per_dm or np.inf)
    sweeps = [(limit - dm) / (per_turn or 1) for limit in limits]
    peaks = []
    for tau in _trial_tails(likelihood, constraints):
        tails = tau * (slot_freq / ref_freq) ** centre[TAU_INDEX]
        by_harmonic = np.sum(power / (1 + np.outer(tails, likelihood.omega) ** 2), axis=0)
        count = 1 + int(np.searchsorted(np.cumsum(by_harmonic), _POWER_KEPT * by_harmonic.sum()))
        count = min(max(count, 4), likelihood.count)
        screen = fourier.thin_screen(-tails, likelihood.omega[:count])  # conjugated
        by_harmonic = by_harmonic[:count]
        trials = _trial_sweeps(count, *sweeps)
        snr = _snr_map(
            overlap[:, :count] * screen, mimicked[..., :count] * screen, by_harmonic, trials
        )
        arrival = np.arange(snr.shape[1]) * grid.span / snr.shape[1]
        rows = np.argsort(snr.max(axis=1))[-32:]
        dms = dm + trials[rows, None] * per_turn
        tail = tau * (middle_frequency(grid) / ref_freq) ** centre[TAU_INDEX]
        places = expected.trials(grid, likelihood.width, dms, arrival, tail)
        merit = snr[rows] * np.abs(snr[rows]) - 2 * np.log(places)
        row, column = np.unravel_index(np.argmax(merit), merit.shape)
        placement = centre.copy()
        placement[[DM, TAU]] = dms[row, 0], tau
        placement[EPOCH] += arrival[column] - middle_arrival(grid, placement, ref_freq)
        peaks.append(Peak(float(merit[row, column]), placement))
    return peaks


def _trial_tails(likelihood: Likelihood, constraints: Constraints) -> list[float]:
    """Tails up to half a turn. None is 0, which a descent can reach but may never leave."""
    start, grid = constraints.start, likelihood.spectrum.grid
    if not constraints.free[TAU]:
        return [start[TAU]]
    at_centre = (grid.centre / likelihood.ref_freq) ** start[TAU_INDEX]
    ladder = _SHORTEST_TAIL * likelihood.width * _TAIL_STEP ** np.arange(6)
    ladder = ladder[: max(np.searchsorted(ladder, _LONGEST_TAIL * grid.span), 1)] / at_centre
    allowed = np.clip(ladder, constraints.lower[TAU], constraints.upper[TAU])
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
