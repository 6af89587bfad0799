"""Whether a spectrum holds a pulse of a given shape, and where, in its own noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pulsemorph.fitting.detect.verdict import UNDISPERSED, Verdict
from pulsemorph.fitting.errors.covariance import holding
from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.likelihood.subbands import BANDS
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.search.dm_search import dm_range
from pulsemorph.fitting.search.matched import Expectation, Peak, search
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.problem import IN_PLACE, FittedModel
from pulsemorph.model.engines.propagation import Path
from pulsemorph.model.pulse import PulseModel

_DRIFT = "has a tail of over a turn, like a drift of the baseline"
_NO_SIGNAL = 0.01  # in S/N²
_FEWEST_HARMONICS = 16
_PARTS = 4
_ROUNDS = 4
_RIVALS = 2
_GENERIC_WIDTHS = 0.002, 0.05  # σ in turns


@dataclass(frozen=True, eq=False)
class Rival:
    """Another answer for the same pulse."""

    model: PulseModel
    loss: float  # its χ² less that of the answer that was taken


@dataclass(frozen=True, eq=False)
class Candidate:
    problem: HarmonicProblem
    fitted: FittedModel
    expected: Expectation
    rivals: tuple[Rival, ...] = ()

    @property
    def pulse(self) -> PlacedPulse:
        return self.fitted.pulse

    @property
    def model(self) -> PulseModel:
        return self.fitted.model

    @cached_property
    def threshold(self) -> float:
        """On `evidence`."""
        grid = self.pulse.grid
        here = Expectation.near(grid, self.model)
        trials = self.expected.trials(
            grid, self.pulse.filter.width, here.dm, here.arrival, here.tail
        )
        threshold = POLICY.template_threshold(float(trials))
        raised = POLICY.surprise_factor * threshold
        # Interference has far more outliers than the Gaussian noise that stands for it.
        in_doubt = threshold < self.evidence < raised and self._is_surprising(here)
        return raised if in_doubt and not self.noise_is_white else threshold

    def _is_surprising(self, here: Expectation) -> bool:
        """Whether the DM is far from the expected one, and no expected arrival vouches for it."""
        expected, span = self.expected, self.pulse.grid.span
        if expected.arrival is not None and here.arrival is not None:
            gap = abs((here.arrival - expected.arrival + span / 2) % span - span / 2)
            if gap < self.pulse.width:
                return False
        return abs(here.dm - expected.dm) > POLICY.significant_errors * self._dm_error

    @cached_property
    def _dm_error(self) -> float:
        dm = self.model.place("dm")
        return float(np.sqrt(holding(self.fitted, "scattering_timescale").covariance[dm, dm]))

    @cached_property
    def evidence(self) -> float:
        """S/N², less the price of the amplitudes' freedom. No two channels can carry it."""
        pulse = self.pulse
        each = np.maximum(pulse.amplitudes, 0) * pulse.overlaps - np.log1p(pulse.prior.variance)
        if len(each) >= POLICY.channels_to_outvote:
            each = np.minimum(each, np.sort(each)[-1 - POLICY.outvoted_channels])
        return float(each.sum())

    @cached_property
    def is_undispersed(self) -> bool:
        dm, expected = self.model.dm, starting.starting_dm(self.problem)
        if not POLICY.is_undispersed(dm, 0.0, expected):
            return False
        return self._dm_error > 0 and POLICY.is_undispersed(dm, self._dm_error, expected)

    @cached_property
    def is_drift(self) -> bool:
        """A tail of over a turn in every channel leaves a sawtooth, which red noise mimics."""
        is_faint = self.evidence < POLICY.always_a_pulse
        is_free = self.fitted.parameters.free[self.model.place("scattering_timescale")]
        return bool(is_faint and is_free and self.pulse.path.tau.min() > self.pulse.grid.span)

    @property
    def margin(self) -> float:
        return -np.inf if self.is_undispersed or self.is_drift else self.evidence - self.threshold

    @property
    def found(self) -> bool:
        return self.margin > 0

    @property
    def verdict(self) -> Verdict:
        expected, pulse = self.expected, self.pulse
        place = expected.dm, expected.arrival or 0.0, expected.tail
        least = POLICY.template_threshold(
            float(expected.trials(pulse.grid, pulse.filter.width, *place))
        )
        searched = dm_range(self.problem, aliases=False)
        drifts = self.is_drift and self.evidence > self.threshold
        objection = UNDISPERSED * self.is_undispersed or _DRIFT * drifts
        return Verdict(self.evidence, self.threshold, least, searched, objection)

    @property
    def is_plain(self) -> bool:
        """Whether it is far above its threshold, at about the expected DM."""
        is_bright = self.margin > POLICY.plain_margin * self.threshold
        return bool(
            is_bright and self.expected.tilts(self.pulse.grid, self.pulse.width, self.model.dm) < 2
        )

    @cached_property
    def inflation(self) -> float:
        """The factor by which a white-noise fit of this pulse would understate its variances."""
        pulse, noise = self.pulse, self.pulse.data.noise_model
        if noise.is_white:
            return 1.0
        flat = pulse.per_gain * np.sqrt(noise.white)[:, None]
        signals = (pulse.harmonics, pulse.harmonics * pulse.filter.omega, flat)
        return max(noise.white_fit_inflation(signal) for signal in signals)

    @property
    def noise_is_white(self) -> bool:
        return self.inflation < POLICY.nearly_white


def detect(
    problem: HarmonicProblem, shapes: Sequence[PulseModel], expected: Expectation | None = None
) -> Candidate:
    """The best candidate for a pulse with any of these shapes.

    The first search takes the noise for white, which is quick and cannot mistake a bright pulse
    for noise. If the residuals are not white, a second takes all that the data hold for noise.
    Many channels are searched in sub-bands, and only then fitted one by one.
    """
    expected = expected or Expectation(starting.starting_dm(problem))
    shapes = [starting.rigid(problem, shape) for shape in shapes]
    if problem.data.live_channels <= 2 * BANDS:
        return _confirmed(shapes, _searched(problem, shapes, expected))
    first = _searched(problem.coarsened(expected.dm), shapes, expected)
    # A pulse that stays plain in the channels' own noise needs no test on the sub-bands.
    if first.is_plain and (fitted := _in_channels(problem, first)).is_plain:
        return fitted
    return _in_channels(problem, _confirmed(shapes, first))


def generic_shapes(problem: HarmonicProblem) -> list[PulseModel]:
    """Gaussians from a bin wide upwards, with which to look for a pulse of unknown shape."""
    grid, blank = problem.grid, PulseModel.blank(problem.ref_freq)
    narrowest = max(0.8 / grid.samples, _GENERIC_WIDTHS[0])
    count = 1 + round(np.log(_GENERIC_WIDTHS[1] / narrowest) / np.log(4))
    widths = np.geomspace(narrowest, _GENERIC_WIDTHS[1], max(count, 1))
    return [blank.set(burst_width=width * grid.span) for width in widths]


def lag(tau: np.ndarray, width: float) -> np.ndarray:
    """By about how much a tail delays the peak of a pulse."""
    return np.asarray(width * np.arctan(tau / width))


def _confirmed(shapes: Sequence[PulseModel], in_white_noise: Candidate) -> Candidate:
    problem, expected = in_white_noise.problem, in_white_noise.expected
    best = first = settled(problem, in_white_noise.pulse, expected, in_white_noise.rivals)
    is_clear = first.is_plain or (first.noise_is_white and not first.is_undispersed)
    if problem.options.measures_noise and not is_clear:
        noisy = problem.in_noise(problem.noise_of(problem.spectrum.values))
        again = _searched(noisy, shapes, expected)
        second = settled(problem, again.pulse, expected, again.rivals)
        best = max(first, second, key=lambda candidate: candidate.margin)
    if best.found or problem.data.live_channels < _PARTS * POLICY.channels_to_outvote:
        return best
    return max(best, _in_part_of_the_band(best), key=lambda candidate: candidate.margin)


def _in_channels(problem: HarmonicProblem, coarse: Candidate) -> Candidate:
    """From a pulse that was placed in sub-bands."""
    # Harmonics that would add nothing even without scattering are left out.
    power = coarse.pulse.gains**2 @ coarse.pulse.filter.products[0]
    count = max(int(np.sum(np.cumsum(power[::-1]) > _NO_SIGNAL)), _FEWEST_HARMONICS)
    problem = problem.using(replace(problem.likelihood, most=count))
    return settled(problem, problem.place(coarse.model), coarse.expected, coarse.rivals)


def _searched(
    problem: HarmonicProblem, shapes: Sequence[PulseModel], expected: Expectation
) -> Candidate:
    def followed(peak: Peak, prepared: HarmonicProblem) -> Candidate:
        return Candidate(problem, prepared.solve(peak.model, IN_PLACE), expected)

    peaks = []
    for shape in shapes:
        matched = problem.likelihood.filter_for(shape)
        prepared = problem.using(replace(problem.likelihood, filter=matched))
        peaks += [
            (each, prepared)
            for each in search(problem, matched, problem.free_parameters(shape), expected)
        ]
    (top, prepared), *others = sorted(peaks, key=lambda pair: -pair[0].merit)
    found = [followed(top, prepared)]
    for peak, prepared in others:
        if len(found) > _RIVALS or peak.merit <= POLICY.close_rival * top.merit:
            break
        if not any(_leads_to(peak, each.pulse) for each in found):
            found.append(followed(peak, prepared))
    best, *beaten = sorted(found, key=lambda each: -each.margin)
    rivals = tuple(Rival(each.model, best.margin - each.margin) for each in beaten if each.found)
    return replace(best, rivals=rivals) if rivals else best


def _in_part_of_the_band(missed: Candidate) -> Candidate:
    """A scintle can hold a pulse that the whole band dilutes."""
    problem, pulse, count = missed.problem, missed.pulse, missed.problem.data.live_channels
    parts = (np.arange(count) * _PARTS // count == part for part in range(_PARTS))
    unscattered = problem.free_parameters(starting.rigid(problem, pulse.model)).holding(
        "scattering_timescale"
    )
    peaks = [search(problem, pulse.filter, unscattered, missed.expected, part)[0] for part in parts]
    peak = max(peaks, key=lambda each: each.merit)
    if peak.merit < POLICY.known_place:
        return missed
    return settled(problem, problem.around(pulse).place(peak.model), missed.expected)


def settled(
    problem: HarmonicProblem,
    pulse: PlacedPulse,
    expected: Expectation,
    rivals: tuple[Rival, ...] = (),
) -> Candidate:
    """Alternate between measuring the noise around the pulse and fitting the pulse in it."""
    for _ in range(_ROUNDS):
        fitted = (
            problem.around(pulse)
            .in_noise(problem.noise_of(pulse.residual))
            .solve(pulse.model, IN_PLACE)
        )
        if _agree(pulse, fitted.pulse):
            break
        pulse = fitted.pulse
    return Candidate(problem, fitted, expected, rivals)


def _leads_to(peak: Peak, pulse: PlacedPulse) -> bool:
    """Whether the peak puts the middle of the pulse in the same place, across the band."""
    span, paths = pulse.grid.span, (Path.of(peak.model, pulse.grid), pulse.path)
    first, second = (span * path.turns + lag(path.tau, pulse.width) for path in paths)
    return bool(np.abs((first - second + span / 2) % span - span / 2).mean() < pulse.width / 2)


def _agree(before: PlacedPulse, after: PlacedPulse) -> bool:
    """Whether the residuals are so alike that they would give the same noise."""
    moved = before.harmonics - after.harmonics
    return bool(after.data.products(moved, moved).sum() < 2 + 0.02 * moved.size)
