"""Whether a folded spectrum holds a pulse of a given shape, and where, in its own noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.subbands import BANDS
from pulsemorph.fitting.template.descent import ROUGH, Constraints, Solution, descend, lag
from pulsemorph.fitting.template.errors import curvature_covariance
from pulsemorph.fitting.template.likelihood import Likelihood, PlacedPulse
from pulsemorph.fitting.template.search import Expectation, Peak, search
from pulsemorph.fitting.template.spectrum import harmonics_of, subbands_and_evenness, white_levels
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.fourier import DM, DM_INDEX, TAU, TAU_INDEX, Harmonics
from pulsemorph.model.grid import Grid
from pulsemorph.noise.harmonic import HarmonicNoise
from pulsemorph.spectra.contract import band_centre

_NO_SIGNAL = 0.01  # in S/N²
_FEWEST_HARMONICS = 16
_PARTS = 4
_ROUNDS = 4
_RIVALS = 2
_CHANNELS_TO_OUTVOTE = 8
_GENERIC_WIDTHS = 0.002, 0.05  # σ in turns


@dataclass(frozen=True, eq=False)
class TemplateProblem:
    """One spectrum, and how it is to be fitted."""

    spectrum: Harmonics
    constraints: Constraints
    ref_freq: float
    white: bool = False  # whether to take the noise for white, whatever it is
    jitter: np.ndarray | None = None
    expected: Expectation | None = None

    @property
    def expectation(self) -> Expectation:
        return self.expected or Expectation(self.constraints.start[DM])

    def likelihood(self, shape: np.ndarray, noise: HarmonicNoise) -> Likelihood:
        jitter = np.zeros(0) if self.jitter is None or self.white else self.jitter
        shape = shape[:, : self.spectrum.count]
        return Likelihood(self.spectrum, shape, noise, self.ref_freq, self.expectation.dm, jitter)

    def noise_of(self, residual: np.ndarray) -> HarmonicNoise:
        spectrum = self.spectrum
        noise = HarmonicNoise.measure(residual, spectrum.undispersed, spectrum.given_variance)
        return noise.as_white() if self.white else noise

    @cached_property
    def first_noise(self) -> HarmonicNoise:
        """White noise at the level of the fast harmonics, which hold least of any pulse."""
        spectrum, level = self.spectrum, self.spectrum.given_variance
        if level is None:
            level = white_levels(spectrum)
        return HarmonicNoise.of_levels(level + 1e-300, spectrum.count)


@dataclass(frozen=True, eq=False)
class TemplateDetection:
    problem: TemplateProblem
    solution: Solution

    @cached_property
    def threshold(self) -> float:
        """On `evidence`."""
        problem, grid = self.problem, self.problem.spectrum.grid
        here, width = (
            Expectation.near(grid, self.solution.placement, problem.ref_freq),
            self.solution.likelihood.width,
        )
        trials = problem.expectation.trials(grid, width, here.dm, here.arrival, here.tail)
        threshold = POLICY.template_threshold(float(trials))
        raised = POLICY.surprise_factor * threshold
        # Interference has far more outliers than the Gaussian noise that stands for it.
        in_doubt = threshold < self.evidence < raised and self._is_surprising(here)
        return raised if in_doubt and not self.noise_is_white else threshold

    def _is_surprising(self, here: Expectation) -> bool:
        """Whether the DM is far from the expected one, and no expected arrival vouches for it."""
        expected, span = self.problem.expectation, self.problem.spectrum.grid.span
        if expected.arrival is not None and here.arrival is not None:
            gap = abs((here.arrival - expected.arrival + span / 2) % span - span / 2)
            if gap < self.solution.pulse.width:
                return False
        return abs(here.dm - expected.dm) > POLICY.significant_errors * self._dm_error

    @cached_property
    def _dm_error(self) -> float:
        return float(np.sqrt(curvature_covariance(self.solution, TAU)[0][DM, DM]))

    @property
    def least_threshold(self) -> float:
        """For a pulse with the expected DM and τ."""
        expected, grid = self.problem.expectation, self.problem.spectrum.grid
        place = expected.dm, expected.arrival or 0.0, expected.tail
        trials = expected.trials(grid, self.solution.likelihood.width, *place)
        return POLICY.template_threshold(float(trials))

    @cached_property
    def evidence(self) -> float:
        """S/N², less the price of the amplitudes' freedom. No two channels can carry it."""
        pulse = self.solution.pulse
        each = np.maximum(pulse.amplitudes, 0) * pulse.overlaps - np.log1p(pulse.prior.variance)
        if len(each) >= _CHANNELS_TO_OUTVOTE:
            each = np.minimum(each, np.sort(each)[-1 - POLICY.outvoted_channels])
        return float(each.sum())

    @cached_property
    def is_undispersed(self) -> bool:
        dm, expected = self.solution.placement[DM], self.solution.constraints.start[DM]
        if not POLICY.is_undispersed(dm, 0.0, expected):
            return False
        return self._dm_error > 0 and POLICY.is_undispersed(dm, self._dm_error, expected)

    @property
    def margin(self) -> float:
        return -np.inf if self.is_undispersed else self.evidence - self.threshold

    @property
    def found(self) -> bool:
        return self.margin > 0

    @property
    def is_plain(self) -> bool:
        """Whether it is far above its threshold, at about the expected DM."""
        problem, solution = self.problem, self.solution
        where = problem.spectrum.grid, solution.pulse.width, solution.placement[DM]
        is_bright = self.margin > POLICY.plain_margin * self.threshold
        return bool(is_bright and problem.expectation.tilts(*where) < 2)

    @cached_property
    def inflation(self) -> float:
        """The factor by which a white-noise fit of this pulse would understate its variances."""
        pulse = self.solution.pulse
        noise, omega = pulse.likelihood.noise, pulse.likelihood.omega
        if noise.is_white:
            return 1.0
        flat = pulse.placed(pulse.likelihood.smeared_shape, np.sqrt(noise.white))
        signals = (pulse.model, pulse.model * omega, flat)
        return max(noise.white_fit_inflation(signal) for signal in signals)

    @property
    def noise_is_white(self) -> bool:
        return self.inflation < POLICY.nearly_white


def problem_of(da: xr.DataArray, options: Options) -> TemplateProblem:
    """From one standardised spectrum that has no `obstacle`."""
    spectrum = harmonics_of(da)[0]
    ref_freq = options.ref_freq or band_centre(da)
    constraints = Constraints.of(options, spectrum.grid, ref_freq)
    return TemplateProblem(spectrum, constraints, ref_freq, options.noise_model == "white")


def detect(problem: TemplateProblem, shapes: Sequence[np.ndarray]) -> TemplateDetection:
    """The best candidate for a pulse with any of the `shapes` (channel, harmonic).

    The first search takes the noise for white, which is quick and cannot mistake a bright pulse
    for noise. If the residuals are not white, a second takes all that the data hold for noise.
    """
    return _confirmed(problem, shapes, _searched(problem, shapes, problem.first_noise))


def _confirmed(
    problem: TemplateProblem, shapes: Sequence[np.ndarray], in_white_noise: Solution
) -> TemplateDetection:
    best = first = _settled(problem, in_white_noise.pulse)
    if not (problem.white or first.is_plain or (first.noise_is_white and not first.is_undispersed)):
        noise = problem.noise_of(problem.spectrum.values)
        second = _settled(problem, _searched(problem, shapes, noise).pulse)
        best = max(first, second, key=lambda candidate: candidate.margin)
    if best.found or len(problem.spectrum.grid.freq) < _PARTS * _CHANNELS_TO_OUTVOTE:
        return best
    return max(best, _in_part_of_the_band(best), key=lambda candidate: candidate.margin)


def detect_shape(
    problem: TemplateProblem, shape_on: Callable[[Grid], np.ndarray], roughly_if_white: bool = False
) -> TemplateDetection:
    """`detect` for one shape, given as its harmonics on a grid. Many channels are searched in
    sub-bands, and only then fitted one by one.

    With `roughly_if_white`, a pulse that the sub-bands show in white noise is returned as it is.
    """
    spectrum = problem.spectrum
    if len(spectrum.grid.freq) <= 2 * BANDS:
        return detect(problem, [shape_on(spectrum.grid)])
    small, evenness = subbands_and_evenness(spectrum, problem.expectation.dm)
    coarse, shapes = replace(problem, spectrum=small), [shape_on(small.grid)]
    first = _searched(coarse, shapes, coarse.first_noise)
    # A pulse that stays plain in the channels' own noise needs no test on the sub-bands.
    is_plain = not roughly_if_white and TemplateDetection(coarse, first).is_plain
    if is_plain and (fitted := _in_channels(problem, shape_on, first.pulse)).is_plain:
        return fitted
    rough = _confirmed(coarse, shapes, first)
    if roughly_if_white and evenness and rough.found and rough.noise_is_white:
        return rough
    return _in_channels(problem, shape_on, rough.solution.pulse)


def _in_channels(
    problem: TemplateProblem, shape_on: Callable[[Grid], np.ndarray], pulse: PlacedPulse
) -> TemplateDetection:
    """From a pulse that was placed in sub-bands."""
    # Harmonics that would add nothing even without scattering are left out.
    power = pulse.gains**2 @ pulse.likelihood.products[0]
    count = max(int(np.sum(np.cumsum(power[::-1]) > _NO_SIGNAL)), _FEWEST_HARMONICS)
    likelihood = problem.likelihood(shape_on(problem.spectrum.grid)[:, :count], problem.first_noise)
    return _settled(problem, likelihood.adapted(pulse.placement).at(pulse.placement))


def generic_shapes(spectrum: Harmonics) -> list[np.ndarray]:
    """Gaussians from a bin wide upwards, with which to look for a pulse of unknown shape."""
    narrowest = max(0.8 / spectrum.grid.samples, _GENERIC_WIDTHS[0])
    count = 1 + round(np.log(_GENERIC_WIDTHS[1] / narrowest) / np.log(4))
    widths = np.geomspace(narrowest, _GENERIC_WIDTHS[1], max(count, 1))
    harmonics = (np.arange(1, int(0.6 / width) + 1) * width for width in widths)
    return [np.exp(-2 * (np.pi * each[None]) ** 2) + 0j for each in harmonics]


def _searched(
    problem: TemplateProblem, shapes: Sequence[np.ndarray], noise: HarmonicNoise
) -> Solution:
    # The indices stay as they are until the pulse is in place.
    constraints = problem.constraints.holding(DM_INDEX, TAU_INDEX)
    likelihoods = [problem.likelihood(shape, noise) for shape in shapes]
    peaks = [
        (peak, each)
        for each in likelihoods
        for peak in search(each, constraints, problem.expectation)
    ]
    (best, likelihood), *others = sorted(peaks, key=lambda pair: -pair[0].merit)
    solution = descend(likelihood.adapted(best.placement), best.placement, constraints, ROUGH)
    for peak, likelihood in others[:_RIVALS]:
        if peak.merit > POLICY.close_rival * best.merit and not _leads_to(peak, solution):
            rival = descend(likelihood.adapted(peak.placement), peak.placement, constraints, ROUGH)
            solution = max(
                solution, rival, key=lambda each: TemplateDetection(problem, each).margin
            )
    return solution


def _in_part_of_the_band(missed: TemplateDetection) -> TemplateDetection:
    """A scintle can hold a pulse that the whole band dilutes."""
    problem, likelihood = missed.problem, missed.solution.likelihood
    count = len(problem.spectrum.grid.freq)
    parts = (np.arange(count)[:, None] * _PARTS // count == part for part in range(_PARTS))
    unscattered = problem.constraints.holding(TAU)
    peaks = [
        search(
            replace(likelihood, shape=likelihood.shape * part), unscattered, problem.expectation
        )[0]
        for part in parts
    ]
    peak = max(peaks, key=lambda each: each.merit)
    if peak.merit < POLICY.known_place:
        return missed
    return _settled(problem, likelihood.adapted(peak.placement).at(peak.placement))


def _settled(problem: TemplateProblem, pulse: PlacedPulse) -> TemplateDetection:
    """Alternate between measuring the noise around the pulse and fitting the pulse in it."""
    constraints = problem.constraints.holding(DM_INDEX, TAU_INDEX)
    for _ in range(_ROUNDS):
        likelihood = pulse.likelihood.in_noise(problem.noise_of(pulse.residual))
        solution = descend(likelihood.adapted(pulse.placement), pulse.placement, constraints, ROUGH)
        if _agree(pulse, solution.pulse):
            break
        pulse = solution.pulse
    return TemplateDetection(problem, solution)


def _leads_to(peak: Peak, solution: Solution) -> bool:
    """Whether the peak puts the middle of the pulse where the solution does, across the band."""
    grid, ref_freq = solution.likelihood.spectrum.grid, solution.likelihood.ref_freq
    width = solution.pulse.width
    first, second = (
        fourier.arrivals(grid, each, ref_freq) + lag(fourier.tails(grid, each, ref_freq), width)
        for each in (peak.placement, solution.placement)
    )
    return bool(
        np.abs((first - second + grid.span / 2) % grid.span - grid.span / 2).mean() < width / 2
    )


def _agree(before: PlacedPulse, after: PlacedPulse) -> bool:
    """Whether the residuals are so alike that they would give the same noise."""
    likelihood = after.likelihood
    allowed = 2 + 0.02 * len(after.amplitudes) * likelihood.count
    moved = before.model - after.model
    return likelihood.product(moved, moved) < allowed
