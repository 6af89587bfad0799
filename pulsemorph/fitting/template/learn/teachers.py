"""Learning a template from spectra of one pulsar in one band, with no starting shape.

One spectrum lends its own shape as a seed. The others are searched with it, and those that hold
the same pulse then teach the shape together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.subbands import BANDS
from pulsemorph.fitting.template.descent import ROUGH, descend, with_tail
from pulsemorph.fitting.template.detection import (
    TemplateDetection,
    TemplateProblem,
    detect,
    generic_shapes,
)
from pulsemorph.fitting.template.errors import curvature_covariance, rough_error
from pulsemorph.fitting.template.learn.joint import Member, Step, joint_step
from pulsemorph.fitting.template.learn.polynomial import PolynomialShape, terms_for
from pulsemorph.fitting.template.likelihood import Likelihood, PlacedPulse
from pulsemorph.fitting.template.residuals.misfit import misfit
from pulsemorph.fitting.template.search import Expectation
from pulsemorph.fitting.template.spectrum import in_subbands
from pulsemorph.model.engines.fourier import DM, EPOCH, TAU, TAU_INDEX

_JUDGES = 5  # the spectra on which each seed is tried
_MANY = 8
_MOST_STEPS = 8
_NOISE_ROUNDS = 4
_STILL = 0.03  # a step in the shape's τ, in errors
_MOST_HARMONICS = 512


@dataclass(frozen=True, eq=False)
class TeachingSpectrum:
    """A spectrum that could teach, and what a search with plain Gaussians made of it."""

    problem: TemplateProblem
    placement: np.ndarray
    shape: np.ndarray
    snr: float
    width: float
    found: bool

    @classmethod
    def of(cls, problem: TemplateProblem) -> Self:
        candidate = detect(problem, generic_shapes(problem.spectrum))
        solution = candidate.solution
        summary = (
            solution.snr * (not candidate.is_undispersed),
            solution.pulse.width,
            candidate.found,
        )
        return cls(replace(problem), solution.placement, solution.likelihood.shape, *summary)

    @classmethod
    def in_subbands(cls, whole: TemplateProblem) -> Self:
        """From a small copy of the spectrum, whose sub-bands are aligned on any pulse found."""
        start = whole.constraints.start[DM]
        sample = cls.of(replace(whole, spectrum=in_subbands(whole.spectrum, start)))
        if not sample.found or len(whole.spectrum.grid.freq) <= BANDS:
            return sample
        aligned = in_subbands(whole.spectrum, sample.placement[DM])
        return replace(sample, problem=replace(sample.problem, spectrum=aligned))

    def expecting(self, expected: Expectation) -> Self:
        return replace(self, problem=replace(self.problem, expected=expected))

    def pulse(self) -> PlacedPulse:
        """In white noise."""
        likelihood = self.problem.likelihood(self.shape, self.problem.first_noise)
        return likelihood.adapted(self.placement).at(self.placement)


@dataclass(frozen=True, eq=False)
class Teacher:
    sample: TeachingSpectrum
    pulse: PlacedPulse
    quiet: bool = True  # whether its τ is the shape's own

    @property
    def member(self) -> Member:
        free = np.zeros(len(self.pulse.placement), bool)
        free[[EPOCH, DM, TAU]] = True, self.sample.problem.constraints.free[DM], not self.quiet
        return Member(self.pulse, free)


@dataclass(frozen=True, eq=False)
class LearnedShape:
    shape: PolynomialShape
    teachers: list[Teacher]
    step: Step  # the last one

    @property
    def signal(self) -> float:
        """The teachers' total S/N²."""
        return sum(teacher.pulse.explained for teacher in self.teachers)

    def with_tau(self, tau: float) -> "LearnedShape":
        """The same quiet shape, taken to include this much scattering, and the rest refitted."""
        shape = replace(self.shape, tau=tau)
        teachers = []
        for teacher in self.teachers:
            placement = teacher.pulse.placement.copy()
            excess = max(placement[TAU] - self.shape.tau, 0)
            placement[TAU] = tau + excess
            teachers.append(replace(teacher, pulse=_placed(teacher, shape, placement)))
        return _converged(shape, _reclassified(teachers, shape), False)

    def with_free_tau(self) -> "LearnedShape":
        return _converged(self.shape, self.teachers, True)


def seed_shape(samples: Sequence[TeachingSpectrum]) -> PolynomialShape | None:
    """The shape of one sample that best finds the pulse in the others, if there is a pulse.

    A pulse that plain Gaussians do not find can still prove itself by repeating.
    """
    ranked = sorted((s for s in samples if s.snr), key=lambda s: (not s.found, -s.snr))
    bright = ranked[: max(len(ranked) // 2, 3)]
    if not bright:
        return None
    sharpest = min(bright, key=lambda s: (not s.found, s.width / np.sqrt(min(s.snr, 50))))
    best, best_score = None, (0.0, 0.0)
    for sample in dict.fromkeys([sharpest, bright[0], bright[len(bright) // 2]]):
        others = [other for other in bright if other is not sample]
        judges = others[:: -(-len(others) // _JUDGES) or 1] or [sample] * sample.found
        for shape in _own_shapes(sample, samples):
            trials = [find_shape(judge, shape) for judge in judges]
            shares = [np.log(trial.solution.snr) if trial.found else 0.0 for trial in trials]
            # The seed counts for as much as it would have as a judge of the other seeds.
            own = np.log(sample.snr) if sample.found else 0.0
            score = float(np.count_nonzero(shares) + sample.found), (own + sum(shares))
            if score > best_score:
                best, best_score = shape, score
            if trials and all(
                each.found and misfit(each.solution.pulse).share < POLICY.odd_shape
                for each in trials
            ):
                return best
    return best


def find_shape(sample: TeachingSpectrum, shape: PolynomialShape) -> TemplateDetection:
    problem = sample.problem
    return detect(problem, [shape.intrinsic(problem.spectrum.grid)[:, : shape.highest]])


def learn(
    samples: Sequence[TeachingSpectrum],
    candidates: Sequence[TemplateDetection],
    seed: PolynomialShape,
) -> LearnedShape | None:
    """`candidates` are what `find_shape` gave for the seed in each sample."""
    shape, teachers = seed, []
    for sample, candidate in _fit_to_teach(list(zip(samples, candidates, strict=True))):
        teachers.append(Teacher(sample, candidate.solution.pulse))
    if not teachers:
        return None
    learned = _improved(shape, teachers)
    # A better shape finds what the seed missed or misplaced, and shows what does not belong.
    placed = {teacher.sample: teacher for teacher in learned.teachers}
    pairs = []
    for sample in samples:
        known = _as_candidate(placed[sample]) if sample in placed else None
        fits = known is not None and misfit(known.solution.pulse).ratio == 1
        pairs.append((sample, known if known and fits else find_shape(sample, learned.shape)))
    teachers = [Teacher(sample, each.solution.pulse) for sample, each in _fit_to_teach(pairs)]
    return _improved(learned.shape, teachers, learned) if teachers else None


def own_shape(sample: TeachingSpectrum, fit_tau: bool = False, white: bool = False) -> LearnedShape:
    """The free-form shape of one spectrum, the same at all frequencies, with its DM fitted.

    With `fit_tau` the shape is the one before scattering, and τ is fitted too.
    """
    problem, pulse = sample.problem, sample.pulse()
    grid, placement = problem.spectrum.grid, sample.placement.copy()
    start = pulse.likelihood.shape[0]
    if not fit_tau:
        start, placement[TAU] = start * pulse.screen[len(grid.freq) // 2], 0
    shape = PolynomialShape(
        grid.freq[0], grid.freq[-1], start[:, None], problem.ref_freq, placement[TAU_INDEX]
    )
    # Shrinkage favours small coefficients, and so would favour a short tail.
    shape = replace(shape, shrunk=not fit_tau).resized(
        min(problem.spectrum.count, _MOST_HARMONICS), 1
    )
    teacher = Teacher(sample, pulse, quiet=not fit_tau)
    teacher = replace(teacher, pulse=_placed(teacher, shape, placement))
    for _ in range(2):
        learned = _converged(shape, [teacher if white else _with_fresh_noise(teacher)], False)
        shape, teacher = learned.shape, learned.teachers[0]
    return learned


def learn_alone(sample: TeachingSpectrum) -> LearnedShape:
    """The shape of one spectrum, with as much change over the band as it shows."""
    learned, freq = own_shape(sample, white=True), sample.problem.spectrum.grid.freq
    return with_evolution(learned, terms_for(freq[0], freq[-1], len(freq)))


def with_evolution(learned: LearnedShape, terms: int) -> LearnedShape:
    return _converged(
        learned.shape.resized(len(learned.shape.coefficients), terms), learned.teachers, False
    )


def _own_shapes(
    sample: TeachingSpectrum, samples: Sequence[TeachingSpectrum]
) -> list[PolynomialShape]:
    """In the measured noise, and, if that differs, in white noise.

    At a low DM, what a Gaussian leaves of the pulse is itself measured as interference.
    """
    grids = [each.problem.spectrum.grid for each in samples]
    low, high = min(grid.freq[0] for grid in grids), max(grid.freq[-1] for grid in grids)
    terms = terms_for(low, high, max(len(grid.freq) for grid in grids))
    learned_shapes = [own_shape(sample, white=True)]
    pulse = learned_shapes[0].teachers[0].pulse
    if sample.problem.noise_of(pulse.residual).white_fit_inflation(pulse.model) > 1.5:
        learned_shapes.append(own_shape(sample))
    return [
        replace(each.shape, low=low, high=high).resized(len(each.shape.coefficients), terms)
        for each in learned_shapes
        if each.shape.coefficients.any()
    ]


def _fit_to_teach(
    pairs: list[tuple[TeachingSpectrum, TemplateDetection]],
) -> list[tuple[TeachingSpectrum, TemplateDetection]]:
    """Those that hold the pulse, with no more interference or misfit than is usual among them."""
    pairs = [pair for pair in pairs if pair[1].found]
    if not pairs:
        return []
    inflation = np.array([candidate.inflation for _, candidate in pairs])
    shares = np.array([misfit(candidate.solution.pulse).share for _, candidate in pairs])
    usual_inflation, usual_share = (np.sort(v)[(len(v) - 1) // 2] for v in (inflation, shares))
    usual = shares <= max(POLICY.odd_shape, POLICY.unlike_the_rest * usual_share)
    # What a rough shape leaves of a bright pulse is measured as noise too, but is far weaker.
    loud = (
        np.array([excess_noise(candidate.solution.pulse) for _, candidate in pairs])
        > POLICY.loud_interference
    )
    usual &= ~(loud & (inflation > POLICY.unlike_the_rest * usual_inflation))
    return [pair for pair, keep in zip(pairs, usual, strict=True) if keep] or pairs


def excess_noise(pulse: PlacedPulse) -> float:
    """The power of the residuals beyond white noise, over the power of the pulse."""
    white = pulse.likelihood.noise.white
    residual, model = (
        np.vecdot(each, each).real @ (1 / white) for each in (pulse.residual, pulse.model)
    )
    return float((residual - 2 * pulse.likelihood.spectrum.values.size) / (model + 1e-300))


def _improved(
    shape: PolynomialShape, teachers: list[Teacher], earlier: LearnedShape | None = None
) -> LearnedShape:
    """The noise is measured on residuals, so it falls to its true level as the shape improves."""
    most = min(max(teacher.sample.problem.spectrum.count for teacher in teachers), _MOST_HARMONICS)
    shape = shape.resized(min(2 * shape.highest + 16, most), shape.terms)
    teachers = _reclassified(teachers, shape)
    if earlier and _same_teaching(earlier.teachers, teachers):
        return earlier
    learned = _converged(shape, teachers, False)
    for _ in range(_NOISE_ROUNDS):
        before, teachers = learned.signal, list(map(_with_fresh_noise, learned.teachers))
        if sum(teacher.pulse.explained for teacher in teachers) < 1.05 * before:
            break
        shape = learned.shape.resized(min(2 * learned.shape.highest + 16, most), shape.terms)
        teachers = [replace(t, pulse=_placed(t, shape, t.pulse.placement)) for t in teachers]
        learned = _converged(shape, teachers, False)
    return learned


def _same_teaching(before: Sequence[Teacher], after: Sequence[Teacher]) -> bool:
    """Whether the same spectra teach, in the same roles and no better placed."""
    return len(before) == len(after) and all(
        (old.sample, old.quiet) == (new.sample, new.quiet)
        and new.pulse.explained < 1.05 * old.pulse.explained + 4
        for old, new in zip(before, after, strict=True)
    )


def _converged(shape: PolynomialShape, teachers: list[Teacher], fit_tau: bool) -> LearnedShape:
    for number in range(_MOST_STEPS * (1 + fit_tau)):
        step = joint_step(shape, [teacher.member for teacher in teachers], fit_tau)
        if not step.shape.coefficients.any():
            break
        is_still = abs(step.shape.tau - shape.tau) < _STILL * np.sqrt(step.tau_variance)
        shape = step.shape
        teachers = [
            replace(teacher, pulse=_placed(teacher, shape, placement))
            for teacher, placement in zip(teachers, step.placements, strict=True)
        ]
        if number and step.fall < (0.2 if fit_tau and not is_still else 0.1 * len(teachers)):
            break
    return LearnedShape(shape, teachers, step)


def _with_shape(teacher: Teacher, shape: PolynomialShape) -> Likelihood:
    old = teacher.pulse.likelihood
    return old.with_shape(shape.intrinsic(old.spectrum.grid))


def _placed(teacher: Teacher, shape: PolynomialShape, placement: np.ndarray) -> PlacedPulse:
    return _with_shape(teacher, shape).adapted(placement).at(placement)


def _with_fresh_noise(teacher: Teacher) -> Teacher:
    pulse = teacher.pulse
    likelihood = pulse.likelihood.in_noise(teacher.sample.problem.noise_of(pulse.residual))
    return replace(teacher, pulse=likelihood.adapted(pulse.placement).at(pulse.placement))


def _as_candidate(teacher: Teacher) -> TemplateDetection:
    problem, pulse = teacher.sample.problem, teacher.pulse
    constraints = replace(problem.constraints, free=teacher.member.free)
    return TemplateDetection(
        problem, descend(pulse.likelihood, pulse.placement, constraints, ROUGH)
    )


def _reclassified(teachers: Sequence[Teacher], shape: PolynomialShape) -> list[Teacher]:
    """Placed against this shape. Those with the least scattering, within errors, are quiet."""
    solutions = []
    for teacher in teachers:
        placement, given = teacher.pulse.placement, teacher.sample.problem.constraints
        free = replace(teacher, quiet=not given.free[TAU]).member.free
        likelihood = _with_shape(teacher, shape).adapted(placement)
        solutions.append(descend(likelihood, placement, replace(given, free=free), ROUGH))
    taus = np.array([solution.placement[TAU] for solution in solutions])
    errors = [
        min(rough_error(each, TAU), np.sqrt(curvature_covariance(each)[0][TAU, TAU]) or np.inf)
        for each in solutions
    ]
    result = []
    for teacher, solution, quiet in zip(
        teachers, solutions, _lowest_cluster(taus, np.array(errors)), strict=True
    ):
        pulse = solution.pulse
        if quiet and pulse.placement[TAU] != shape.tau:
            pulse = pulse.likelihood.at(with_tail(pulse, shape.tau, solution.constraints.free[DM]))
        result.append(Teacher(teacher.sample, pulse, quiet))
    return result


def _lowest_cluster(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The lowest values that agree with one another. A lone one far below many is with them."""
    order = np.argsort(values + errors)
    clusters = []
    for first in order[:2]:
        inside = np.arange(len(values)) == first
        for _ in range(4):
            weight = inside / errors**2
            level, variance = weight @ values / weight.sum(), 1 / weight.sum()
            scatter = POLICY.quiet_errors * np.sqrt(errors**2 + variance)
            inside = (np.abs(values - level) <= scatter) | (np.arange(len(values)) == first)
        clusters.append(values <= level + scatter)
    lone = clusters[0].sum() <= 2 and clusters[-1].sum() >= _MANY
    return clusters[-1] if lone else clusters[0]
