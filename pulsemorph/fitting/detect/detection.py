"""The first model of the pulse, and whether there is a pulse at all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pulsemorph.fitting.detect import starting
from pulsemorph.fitting.detect.residuals import narrow_bands, red_bands, red_noise, slow_variance
from pulsemorph.fitting.detect.sanity import check_smearing
from pulsemorph.fitting.detect.search import Peak
from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.solve.problem import ROUGH, Model, Problem, Trial
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import ARRIVAL, DM, SIGMA, TAU, rows

# S/N² must pass 2 ln(trials) by this margin, which pays for the parameters fitted after the search.
_MARGIN = 19.0
_HEAT = replace(ROUGH, passes=6)
_GIVEN_PLACE = 5.0**2
_LIKE_INTERFERENCE = 9.0
# Anything this bright is fitted, because pulses that crowd the window look like red noise too.
_PLAIN = 25.0**2
_SHAPE = ("dm", "scattering_timescale", "arrival_time", "burst_width")


@dataclass(frozen=True, eq=False)
class Detection:
    trial: Trial  # a running power law, fitted to `coarse`
    coarse: Problem
    white_threshold: float  # on S/N²
    dm_range: tuple[float, float] | None  # None where nothing was searched

    @cached_property
    def noise(self) -> float:
        return noise_factor(self.coarse, self.trial.model)

    @property
    def prominence(self) -> float:
        return self.trial.signal / self.noise

    @cached_property
    def threshold(self) -> float:
        """Raised for whatever, beyond white noise, could have made this candidate."""
        trial, coarse, factors = self.trial, self.coarse, [1.0]
        if self.white_threshold < trial.signal < _PLAIN:
            factors.append(self.noise)
            if coarse.data.live_channels > 8 and trial.signal < 4 * self.white_threshold:
                # Near the threshold, faint interference all over the band counts too.
                slow = slow_variance(coarse.residual(trial.model), _timescale(coarse, trial.theta))
                factors.append(slow.mean() - 2 * slow.std() / np.sqrt(len(slow)))
            # The wider it is, the more it is like a drift of the baseline.
            if (width := 10 * rows(trial.theta)[:, SIGMA].min() / coarse.grid.span) > 1:
                factors.append(1 + width**2)
            signal = (coarse.data.null - trial.sums.solution[:, 0])[coarse.data.live]
            stray = narrow_bands(signal, 0.9).any() and _misses_expected_dm(coarse, trial)
            if stray or is_undispersed(coarse, trial):
                factors.append(_LIKE_INTERFERENCE)
        return min(self.white_threshold * max(factors), _PLAIN)

    @property
    def found(self) -> bool:
        return self.trial.signal > self.threshold


def detect(problem: Problem, shape: np.ndarray | None = None) -> Detection:
    """Start from the user's arrival times if there are any, and search if that finds nothing.

    With `shape`, a θ at this problem's reference frequency, look for that rigid pulse.
    """
    if "arrival_time" in problem.guess:
        guided = _from_guess(problem)
        if guided.found or "arrival_time" in problem.options.fix:
            return guided
    found = starting.search(problem)
    if found.peaks:
        check_smearing(problem, found.peaks[0])
    threshold = 2 * np.log(found.trials) + _MARGIN
    brightest = starting.distinct(found.peaks, problem.grid.span, 3)
    if shape is not None and brightest and brightest[0].snr ** 2 > 4 * threshold:
        # A known shape needs no second opinion on a peak that is plain to see.
        brightest = brightest[:1]
    best = _from_peaks(problem, found, brightest, shape, threshold)
    if best.trial.signal > threshold and best.noise > 2:
        # The noise is red, so the brightest peak may be a ripple and the pulse a narrower one.
        data = found.coarse.coarsened(brightest[0].dm)[1]
        peak = max(found.peaks, key=lambda p: p.snr**2 / red_noise(data, p.dm, p.width))
        other = _from_peaks(problem, found, [peak], shape, threshold)
        if other.found and other.prominence > best.prominence:
            return other
    return best


def _from_peaks(
    problem: Problem,
    found: starting.Found,
    peaks: list[Peak],
    shape: np.ndarray | None,
    threshold: float,
) -> Detection:
    coarse, seeds, rigid = found.coarse, [], shape is not None
    for peak in peaks:
        # A narrow band says little about DM, so the header's may be the better start.
        header = [replace(peak, dm=starting.starting_dm(problem))] * peak.narrow
        for start in [peak, *header]:
            seeds += starting.from_peak(coarse, start, problem.options.scattering is not False)
    seeds = seeds or [_centred(problem)]
    if shape is not None:
        seeds = [_rigid(seed, shape) for seed in seeds]
    elif any(name in problem.guess for name in _SHAPE):
        names = tuple(name for name in _SHAPE if name != "arrival_time")
        seeds.append(starting.overlay(coarse, seeds[0], names))
    seeds = [starting.with_spectra(coarse, seed, rigid) for seed in seeds]
    return _judge(problem, coarse, seeds, rigid, threshold, found.dm_range)


def _centred(problem: Problem, components: int = 1) -> np.ndarray:
    theta, grid = starting.blank(problem, starting.starting_dm(problem), components), problem.grid
    rows(theta)[:, ARRIVAL] = grid.start.mean() + grid.span / 2
    rows(theta)[:, SIGMA] = 2 * grid.step
    return theta


def _from_guess(problem: Problem) -> Detection:
    guess, options = problem.guess, problem.options
    theta = starting.overlay(problem, _centred(problem, len(guess["arrival_time"])), _SHAPE)
    coarse, _ = problem.coarsened(theta[DM])
    shapes = [theta]
    if "dm" not in guess and (peaks := starting.search(problem).peaks):
        shapes.append(np.append(peaks[0].dm, theta[1:]))
    if "burst_width" not in guess:
        gaps = np.diff(np.sort(guess["arrival_time"]))
        widest = gaps.min() / 2 if len(gaps) else problem.grid.span / 10
        widths = np.geomspace(problem.grid.step, max(widest, problem.grid.step), 3)
        shapes = [_with(shape, SIGMA, width) for shape in shapes for width in widths]
    if options.scattering is False:
        for shape in shapes:
            shape[TAU] = 0
    seeds = [starting.with_spectra(coarse, shape) for shape in shapes]
    if any(name in guess for name in par.SPECTRAL):
        given = starting.overlay(problem, seeds[0], par.SPECTRAL)
        chi2 = [coarse.value(Model(seed)).chi2 for seed in (given, seeds[0])]
        if options.guess.exactly or chi2[0] < chi2[1]:
            seeds[0] = given
    # τ = 0 is often a local minimum, because a short tail looks like a delay.
    if options.scattering is not False and not theta[TAU]:
        tail = seeds[len(seeds) // 2].copy()
        factor = starting.tau_factor(problem, theta, problem.grid.centre)
        tail[TAU] = rows(tail)[:, SIGMA].min() / factor
        seeds.append(tail)
    return _judge(problem, coarse, seeds, False, _GIVEN_PLACE, None)


def _with(theta: np.ndarray, column: int, value: float) -> np.ndarray:
    theta = theta.copy()
    rows(theta)[:, column] = value
    return theta


def _rigid(seed: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """`shape`, with the seed's DM and τ, and its tallest component at the seed's arrival."""
    theta = np.append(seed[:4], shape[4:])
    each = rows(theta)
    height = each[:, par.AREA] - np.log(np.hypot(each[:, SIGMA], rows(seed)[0, SIGMA]))
    each[:, ARRIVAL] += rows(seed)[0, ARRIVAL] - each[np.argmax(height), ARRIVAL]
    return theta


def _judge(
    problem: Problem,
    coarse: Problem,
    seeds: list[np.ndarray],
    rigid: bool,
    threshold: float,
    dm_range: tuple[float, float] | None,
) -> Detection:
    scattered = problem.options.scattering is not False
    models = [Model(seed, "rpl", scattered, rigid=rigid) for seed in seeds]
    trial = best_of(coarse, models)
    if rigid and trial.model.components > 1 and trial.signal > threshold / 2:
        trial = best_of(coarse, _other_alignments(trial.model), trial)
    if (moved := realigned(problem, coarse, trial.theta)) is not coarse:
        coarse, trial = moved, moved.solve(trial.model, ROUGH)
    return Detection(trial, coarse, threshold, dm_range)


def is_undispersed(problem: Problem, trial: Trial) -> bool:
    """Whether the DM is near 0, as that of interference is, and clearly not the one expected."""
    near_zero = abs(trial.theta[DM]) < starting.starting_dm(problem) / 3
    return bool(near_zero and _misses_expected_dm(problem, trial))


def _misses_expected_dm(problem: Problem, trial: Trial) -> bool:
    miss = abs(trial.theta[DM] - starting.starting_dm(problem))
    return bool(miss > 3 * estimate_errors(trial).sigma[DM])


def _other_alignments(model: Model) -> list[Model]:
    """A rigid shape can settle with the wrong component on the pulse's peak."""
    each = rows(model.theta)
    bright = np.argsort(np.log(each[:, SIGMA]) - each[:, par.AREA])[:3]
    gaps = each[bright[1:], ARRIVAL] - each[bright[0], ARRIVAL]
    gaps = gaps[np.abs(gaps) > each[bright[0], SIGMA]]
    shifted = (_with(model.theta, ARRIVAL, each[:, ARRIVAL] + gap) for gap in (*gaps, *-gaps))
    return [replace(model, theta=theta) for theta in shifted]


def best_of(problem: Problem, models: list[Model], best: Trial | None = None) -> Trial:
    """Solve each model, and keep the lowest χ². Laggards are dropped after a few passes."""
    if best is None and len(models) == 1:
        return problem.solve(models[0], ROUGH)
    heats = [problem.solve(model, _HEAT) for model in models] + ([best] if best else [])
    leader, *others = sorted(heats, key=lambda trial: np.nan_to_num(trial.chi2, nan=np.inf))
    # One that is level with the leader has most likely reached the same place.
    reach = 10 + 0.05 * leader.signal
    close = [t for t in others if 1 < t.chi2 - leader.chi2 < reach and not t.converged]
    finals = [t if t.converged else problem.solve(t.model, ROUGH) for t in (leader, *close[:2])]
    return min(finals, key=lambda trial: trial.chi2)


def realigned(problem: Problem, coarse: Problem, theta: np.ndarray) -> Problem:
    """`coarse`, or a new one if the DM has moved enough to smear its sub-bands."""
    if coarse is problem:
        return coarse
    smear = abs(theta[DM] - coarse.aligned_dm) * coarse.grid.sweep_per_dm / len(coarse.grid.freq)
    width = np.hypot(rows(theta)[:, SIGMA].min(), coarse.grid.step / 3)
    return (
        problem.coarsened(theta[DM])[0]
        if smear > max(0.1 * width, 0.11 * coarse.grid.step)
        else coarse
    )


def _timescale(problem: Problem, theta: np.ndarray) -> float:
    tau = theta[TAU] * starting.tau_factor(problem, theta, problem.grid.centre)
    return float(2 * np.hypot(rows(theta)[:, SIGMA].max(), tau / 2))


def noise_factor(coarse: Problem, model: Model, simpler: Model | None = None) -> float:
    """How much more than white noise the data have on the pulse's timescale.

    That is judged in the band's sum, and in the sub-bands from which the model has its gain in χ²
    over `simpler`, or over no pulse.
    """
    theta, residual = model.theta, coarse.residual(model)
    timescale = _timescale(coarse, theta)
    summed, each = red_noise(residual, theta[DM], timescale), red_bands(residual, timescale)
    if each.max() < 2 * summed:
        return summed
    before = coarse.data.null if simpler is None else coarse.value(simpler).solution[:, 0]
    gain = np.maximum(before - coarse.value(model).solution[:, 0], 1e-9)[coarse.data.live]
    return max(summed, float(np.average(each, weights=gain)))
