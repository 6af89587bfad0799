"""The first model of the pulse, and whether there is a pulse at all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pulsemorph.fitting.detect.verdict import UNDISPERSED, Verdict
from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.likelihood.subbands import Subbands
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.samples import (
    LEAST_BANDS,
    peakedness,
    red_bands,
    red_noise,
    without_pulse,
)
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.search.boxcars import Peak, distinct
from pulsemorph.fitting.search.dm_search import SearchResult, search
from pulsemorph.fitting.search.sanity import check_smearing
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import ROUGH, FittedModel, Problem
from pulsemorph.fitting.solve.several_starts import best_of, realigned
from pulsemorph.model import parameters as par
from pulsemorph.model.laws import GAIN
from pulsemorph.model.pulse import PulseModel

_SHAPE = ("dm", "scattering_timescale", "arrival_time", "burst_width")


@dataclass(frozen=True, eq=False)
class Detection:
    fitted: FittedModel  # a running power law, fitted to `coarse`
    coarse: SampleProblem
    white_threshold: float  # on S/N²
    dm_range: tuple[float, float] | None  # None where nothing was searched
    is_interference: bool = False  # whether a search in the measured noise has overruled it
    is_crowd: bool = False  # whether more components have accounted for what looked like noise

    @cached_property
    def residual(self) -> Subbands:
        return self.coarse.residual(self.fitted.model)

    @cached_property
    def with_gains(self) -> PulseModel:
        """The same shape, with a free gain in each sub-band."""
        model = self.fitted.model.with_parts(spectrum=GAIN)
        return model.relative_to(0, *model.spectral_names)

    @cached_property
    def subband_snr(self) -> np.ndarray:
        """The S/N of each live sub-band's gain."""
        data = self.coarse.data
        solution = self.coarse.value(self.with_gains).solution[data.live]
        return np.asarray(solution[:, 1 + data.baseline] / np.sqrt(solution[:, -1] + 1e-300))

    @cached_property
    def redness(self) -> float:
        return noise_factor(self.coarse, self.fitted.model, self.residual)

    @property
    def prominence(self) -> float:
        """S/N² in the real noise."""
        return self.fitted.signal / self.redness

    @cached_property
    def threshold(self) -> float:
        """Raised for red noise, which could have made this candidate."""
        if self.fitted.signal < self.white_threshold:
            return self.white_threshold
        if self.fitted.signal > POLICY.always_a_pulse and self._follows_dispersion:
            return POLICY.always_a_pulse
        return self.white_threshold * (1.0 if self.is_train else self._slow_factor)

    @property
    def _follows_dispersion(self) -> bool:
        """Whether a folded candidate is so dispersed that no local ripple could look like it."""
        grid, model = self.coarse.grid, self.fitted.model
        return grid.folded and is_plainly_dispersed(self.coarse, model)

    @cached_property
    def is_outvoted(self) -> bool:
        """Whether the candidate falls short once no two sub-bands can carry it."""
        data = self.coarse.data
        if self.dm_range is None or data.live_channels < LEAST_BANDS:
            return False
        each = (data.null - self.fitted.sums.solution[:, 0])[data.live]
        rest = np.argsort(each)[: -POLICY.outvoted_channels]
        if each[rest].sum() > min(self.white_threshold, self.fitted.signal / 2):
            return False
        return bool(self.subband_snr[rest].sum() < POLICY.confirming_snr * np.sqrt(len(rest)))

    @cached_property
    def is_undispersed(self) -> bool:
        """Whether a DM of 0 or less suits the candidate, where another was expected."""
        if self.dm_range is None or not is_undispersed(self.coarse, self.fitted):
            return False
        model, error = self.fitted.model, estimate_errors(self.fitted)["dm"]
        sweep = (model.dm - POLICY.significant_errors * error) * self.coarse.grid.sweep_per_dm
        return bool(sweep < _timescale(self.coarse, model))

    @property
    def expected_sweep(self) -> float:
        """The delay across the band at the DM that was expected."""
        return abs(starting.starting_dm(self.coarse)) * self.coarse.grid.sweep_per_dm

    @property
    def is_drift(self) -> bool:
        """Whether a burst outlasts its window where no dispersion tells it from the baseline."""
        coarse, grid = self.coarse, self.coarse.grid
        if grid.folded or self.dm_range is None or self.is_crowd:
            return False
        return self.expected_sweep < grid.step and _timescale(coarse, self.fitted.model) > grid.span

    @cached_property
    def _slow_factor(self) -> float:
        """For red noise and a drifting baseline."""
        coarse, model = self.coarse, self.fitted.model
        width = model["burst_width"].min() / (POLICY.drift_width * coarse.grid.span)
        factor = max(self.redness, 1 + width**2 * (width > 1))
        if coarse.grid.folded or not self._is_wide or is_plainly_dispersed(coarse, model):
            return float(factor)
        # A wide candidate has taken the slowest part of any red noise with it.
        residual = self.residual
        noise = residual.measured_noise(residual.values)
        pulse = coarse.coarsened(model.dm)[1].values - residual.values
        excess = noise.white_fit_inflation(residual.harmonics(pulse).values) - 1
        return float(max(factor, 1 + POLICY.hidden_red_noise * excess))

    @property
    def _is_wide(self) -> bool:
        return (
            _timescale(self.coarse, self.fitted.model) > POLICY.drift_width * self.coarse.grid.span
        )

    @cached_property
    def is_train(self) -> bool:
        """Whether what looks like red noise has the peaks of more pulses."""
        coarse, dm = self.coarse, self.fitted.model.dm
        if self.is_crowd or self.fitted.signal > self.white_threshold * self._slow_factor:
            return self.is_crowd
        needed = POLICY.train_of_pulses if self._is_wide else POLICY.train_of_narrow_pulses
        return peakedness(coarse.coarsened(dm)[1], dm) > needed

    @property
    def found(self) -> bool:
        if self.is_interference or not self.fitted.signal > self.threshold:
            return False
        return not (self.is_outvoted or self.is_undispersed or self.is_drift)

    @property
    def verdict(self) -> Verdict:
        objection = ""
        if self.fitted.signal > self.threshold and not self.found:
            objections = {
                "lies in one or two sub-bands": self.is_outvoted,
                "outlasts the window, as a drifting baseline does": self.is_drift,
                UNDISPERSED: self.is_undispersed,
                "does not stand out from the real noise": True,
            }
            objection = next(text for text, holds in objections.items() if holds)
        return Verdict(self.fitted.signal, self.threshold, self.threshold, self.dm_range, objection)


def detect(problem: SampleProblem, shape: PulseModel | None = None) -> Detection:
    """Start from the user's arrival times if there are any, and search if that finds nothing.

    With `shape`, which is at this problem's reference frequency, look for those rigid components.
    """
    if "arrival_time" in problem.guess:
        guided = _from_guess(problem)
        if guided.found or "arrival_time" in problem.options.fix:
            return guided
    found = search(problem)
    if found.peaks:
        check_smearing(problem, found.peaks[0])
    threshold = POLICY.search_threshold(found.trials)
    brightest = distinct(found.peaks, problem.grid.span, 3)
    if shape is not None and brightest and brightest[0].snr ** 2 > POLICY.plainly_seen * threshold:
        brightest = brightest[:1]
    best = _from_peaks(problem, found, brightest, shape, threshold)
    if best.fitted.signal > threshold and best.redness > POLICY.red_enough_to_look_again:
        data = found.coarse.coarsened(brightest[0].dm)[1]
        peak = max(found.peaks, key=lambda p: p.snr**2 / red_noise(data, p.dm, p.width))
        other = _from_peaks(problem, found, [peak], shape, threshold)
        if other.found and other.prominence > best.prominence:
            return other
    return best


def _from_peaks(
    problem: SampleProblem,
    found: SearchResult,
    peaks: list[Peak],
    shape: PulseModel | None,
    threshold: float,
) -> Detection:
    coarse, seeds = found.coarse, []
    for peak in peaks:
        # A narrow band says little about DM, so the header's may be the better start.
        header = [replace(peak, dm=starting.starting_dm(problem))] * peak.narrow
        for start in [peak, *header]:
            seeds += starting.from_peak(coarse, start)
    seeds = seeds or [_centred(problem)]
    if shape is not None:
        seeds = [_rigid(seed, shape) for seed in seeds]
    elif any(name in problem.guess for name in _SHAPE):
        names = tuple(name for name in _SHAPE if name != "arrival_time")
        seeds.append(starting.with_guess(coarse, seeds[0], names))
    seeds = [starting.with_spectra(coarse, seed) for seed in seeds]
    return _judge(problem, coarse, seeds, threshold, found.dm_range)


def _centred(problem: SampleProblem, components: int = 1) -> PulseModel:
    model, grid = starting.blank(problem, starting.starting_dm(problem), components), problem.grid
    return model.set(arrival_time=grid.start.mean() + grid.span / 2, burst_width=2 * grid.step)


def _from_guess(problem: SampleProblem) -> Detection:
    guess = problem.guess
    model = starting.with_guess(problem, _centred(problem, len(guess["arrival_time"])), _SHAPE)
    model = model if model.scattered else model.set(scattering_timescale=0)
    coarse, _ = problem.coarsened(model.dm)
    shapes = [model]
    if "dm" not in guess and (peaks := search(problem).peaks):
        shapes.append(model.set(dm=peaks[0].dm))
    if "burst_width" not in guess:
        gaps = np.diff(np.sort(guess["arrival_time"]))
        widest = gaps.min() / 2 if len(gaps) else problem.grid.span / 10
        widths = np.geomspace(problem.grid.step, max(widest, problem.grid.step), 3)
        shapes = [shape.set(burst_width=width) for shape in shapes for width in widths]
    seeds = [starting.with_spectra(coarse, shape) for shape in shapes]
    if any(name in guess for name in par.SPECTRAL):
        given = starting.with_guess(problem, seeds[0], par.SPECTRAL)
        if problem.options.guess.exactly or coarse.value(given).chi2 < coarse.value(seeds[0]).chi2:
            seeds[0] = given
    # τ = 0 is often a local minimum, because a short tail looks like a delay.
    if model.scattered and not model.tau:
        middle = seeds[len(seeds) // 2]
        tau = middle["burst_width"].min() / model.tau_factor(problem.grid.centre)
        seeds.append(middle.set(scattering_timescale=tau))
    return _judge(problem, coarse, seeds, POLICY.known_place, None)


def _rigid(seed: PulseModel, shape: PulseModel) -> PulseModel:
    """`shape`, with the seed's DM and τ, and its tallest component at the seed's arrival."""
    height = shape["log_fluence"] - np.log(np.hypot(shape["burst_width"], seed["burst_width"][0]))
    moved = shape.delayed(seed["arrival_time"][0] - shape["arrival_time"][np.argmax(height)])
    return replace(moved.with_shared_of(seed), scattered=seed.scattered, loose=False, rigid=True)


def _judge(
    problem: SampleProblem,
    coarse: SampleProblem,
    seeds: list[PulseModel],
    threshold: float,
    dm_range: tuple[float, float] | None,
) -> Detection:
    fitted = best_of(coarse, seeds)
    if fitted.model.rigid and fitted.model.components > 1 and fitted.signal > threshold / 2:
        fitted = best_of(coarse, _other_alignments(fitted.model), fitted)
    if (moved := realigned(problem, coarse, fitted.model)) is not coarse:
        coarse, fitted = moved, moved.solve(fitted.model, ROUGH)
    return Detection(fitted, coarse, threshold, dm_range)


def is_undispersed(problem: Problem, fitted: FittedModel) -> bool:
    dm, expected = fitted.model.dm, starting.starting_dm(problem)
    if not POLICY.is_undispersed(dm, 0.0, expected):
        return False
    return POLICY.is_undispersed(dm, estimate_errors(fitted)["dm"], expected)


def misses_expected_dm(problem: Problem, fitted: FittedModel) -> bool:
    miss = abs(fitted.model.dm - starting.starting_dm(problem))
    return bool(miss > POLICY.significant_errors * estimate_errors(fitted)["dm"])


def _other_alignments(model: PulseModel) -> list[PulseModel]:
    """A rigid shape can settle with the wrong component on the pulse's peak."""
    width, arrival = model["burst_width"], model["arrival_time"]
    tallest, *others = np.argsort(np.log(width) - model["log_fluence"])[:3]
    gaps = arrival[others] - arrival[tallest]
    gaps = gaps[np.abs(gaps) > width[tallest]]
    return [model.delayed(gap) for gap in (*gaps, *-gaps)]


def _timescale(problem: SampleProblem, model: PulseModel) -> float:
    tau = model.tau * model.tau_factor(problem.grid.centre)
    return float(2 * np.hypot(model["burst_width"].max(), tau / 2))


def is_plainly_dispersed(problem: SampleProblem, model: PulseModel) -> bool:
    sweep = abs(model.dm) * problem.grid.sweep_per_dm
    return sweep > min(2 * _timescale(problem, model), problem.grid.span / 4)


def noise_factor(coarse: SampleProblem, model: PulseModel, residual: Subbands) -> float:
    """How much more than white noise the data have on the pulse's timescale.

    That is judged in the band's sum, and in the sub-bands in which the model lowers χ².
    """
    timescale = _timescale(coarse, model)
    summed = red_noise(residual, model.dm, timescale)
    return _with_bands(summed, red_bands(residual, timescale), coarse, model, None)


def component_noise(
    coarse: SampleProblem, rich: PulseModel, simple: PulseModel, is_train: bool = False
) -> float:
    """The same where two models differ. What follows the pulse's dispersion is not noise.

    It is more of the pulse, provided that undispersed interference would look different, or
    that it has the peaks of a train of pulses.
    """
    if not coarse.options.measures_noise:
        return 1.0
    residual, timescale = coarse.residual(rich), _timescale(coarse, rich)
    is_pulse = is_train or is_plainly_dispersed(coarse, rich)
    if coarse.data.live_channels > 3 and (
        is_pulse or peakedness(residual, rich.dm) > POLICY.train_of_pulses
    ):
        noise = residual.measured_noise(without_pulse(residual, rich.dm))
        change = residual.harmonics(coarse.residual(simple).values - residual.values)
        return noise.white_fit_inflation(change.values)
    summed = red_noise(residual, rich.dm, timescale)
    return _with_bands(summed, red_bands(residual, timescale), coarse, rich, simple)


def subtracted_noise(before: SampleProblem, rich: PulseModel, simple: PulseModel) -> float:
    """`component_noise` where interference was subtracted. `before` still has it.

    What the subtraction could not tell from the pulse stays in the data, and looks like pulse.
    """
    coarse = before.coarsened(rich.dm)[0]
    residual = coarse.residual(rich)
    noise = residual.measured_noise(residual.values)
    change = residual.harmonics(coarse.residual(simple).values - residual.values).values
    scaled = change * noise.scale
    in_white = np.vdot(change, change / noise.white[:, None]).real
    return max(float(in_white / (np.vdot(scaled, noise.solve(scaled)).real + 1e-300)), 1.0)


def _with_bands(
    summed: float,
    each: np.ndarray,
    coarse: SampleProblem,
    model: PulseModel,
    simpler: PulseModel | None,
) -> float:
    if each.max() < 2 * summed:
        return summed
    before = coarse.data.null if simpler is None else coarse.value(simpler).solution[:, 0]
    fall = np.maximum(before - coarse.value(model).solution[:, 0], 1e-9)[coarse.data.live]
    return max(summed, float(np.average(each, weights=fall)))
