"""Learning a template from spectra of one pulsar in one band, with no starting shape.

One spectrum lends its own shape as a seed. The others are searched with it, and those that hold
the same pulse then teach the shape together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pulsemorph.fitting.detect.candidate import Candidate, detect, generic_shapes, lag
from pulsemorph.fitting.errors.profile import rough_error
from pulsemorph.fitting.learn.joint import DM, EPOCH, TAU, Member, Step, joint_step
from pulsemorph.fitting.learn.polynomial import PolynomialShape, terms_for
from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.misfit import misfit
from pulsemorph.fitting.search.matched import Expectation
from pulsemorph.fitting.search.starting import starting_dm
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.problem import IN_PLACE, FittedModel
from pulsemorph.model.engines.propagation import Path, levers, response
from pulsemorph.model.pulse import PulseModel

_JUDGES = 5  # the spectra on which each seed is tried
_MANY = 8
_MOST_STEPS = 8
_NOISE_ROUNDS = 4
_STILL = 0.03  # a step in the shape's τ, in errors
_MOST_HARMONICS = 512


@dataclass(frozen=True, eq=False)
class TeachingSpectrum:
    """A spectrum that could teach, and what a search with plain Gaussians made of it."""

    problem: HarmonicProblem
    model: PulseModel
    snr: float
    width: float
    found: bool
    expected: Expectation | None = None

    @classmethod
    def of(cls, whole: HarmonicProblem) -> Self:
        """From a small copy of the spectrum, whose sub-bands are aligned on any pulse found."""
        small = whole.coarsened(starting_dm(whole))
        candidate = detect(small, generic_shapes(small))
        snr = candidate.fitted.snr * (not candidate.is_undispersed)
        small = whole.coarsened(candidate.model.dm) if candidate.found else small
        return cls(
            small.on(small.spectrum), candidate.model, snr, candidate.pulse.width, candidate.found
        )

    def pulse(self) -> PlacedPulse:
        """In white noise."""
        return self.problem.place(self.model)

    def fits(self, name: str) -> bool:
        return bool(self._free[self.model.place(name)])

    @cached_property
    def _free(self) -> np.ndarray:
        return self.problem.free_parameters(self.model).free


@dataclass(frozen=True, eq=False)
class Teacher:
    sample: TeachingSpectrum
    pulse: PlacedPulse
    quiet: bool = True  # whether its τ is the shape's own

    @property
    def member(self) -> Member:
        return Member(self.pulse, (*[DM] * self.sample.fits(DM), *[TAU] * (not self.quiet), EPOCH))

    def placed(self, shape: PolynomialShape, model: PulseModel | None = None) -> "Teacher":
        """With another shape, where `model` puts it, or else where the pulse is."""
        model = shape.in_place_of(model or self.pulse.model, self.pulse.grid.span)
        return replace(self, pulse=self.sample.problem.around(self.pulse).place(model))

    def refitted(self, fit_tau: bool) -> FittedModel:
        held = () if fit_tau else (TAU,)
        problem = self.sample.problem.around(self.pulse)
        parameters = problem.free_parameters(replace(self.pulse.model, scattered=True))
        return problem.solve(self.pulse.model, IN_PLACE, parameters.holding(*held))

    def in_fresh_noise(self) -> "Teacher":
        problem = self.sample.problem
        problem = problem.around(self.pulse).in_noise(problem.noise_of(self.pulse.residual))
        return replace(self, pulse=problem.place(self.pulse.model))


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
            excess = max(teacher.pulse.model.tau - self.shape.tau, 0)
            teachers.append(
                teacher.placed(shape, teacher.pulse.model.set(scattering_timescale=tau + excess))
            )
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
            shares = [np.log(trial.fitted.snr) if trial.found else 0.0 for trial in trials]
            # The seed counts for as much as it would have as a judge of the other seeds.
            own = np.log(sample.snr) if sample.found else 0.0
            score = float(np.count_nonzero(shares) + sample.found), (own + sum(shares))
            if score > best_score:
                best, best_score = shape, score
            if trials and all(
                each.found and misfit(each.pulse).share < POLICY.odd_shape for each in trials
            ):
                return best
    return best


def find_shape(sample: TeachingSpectrum, shape: PolynomialShape) -> Candidate:
    model = shape.trimmed().in_place_of(sample.model, sample.problem.grid.span)
    return detect(sample.problem, [model], sample.expected)


def learn(
    samples: Sequence[TeachingSpectrum],
    candidates: Sequence[Candidate],
    seed: PolynomialShape,
) -> LearnedShape | None:
    """`candidates` are what `find_shape` gave for the seed in each sample."""
    shape, teachers = seed, []
    for sample, candidate in _fit_to_teach(list(zip(samples, candidates, strict=True))):
        teachers.append(Teacher(sample, candidate.pulse))
    if not teachers:
        return None
    learned = _improved(shape, teachers)
    # A better shape finds what the seed missed or misplaced, and shows what does not belong.
    placed = {teacher.sample: teacher for teacher in learned.teachers}
    pairs = []
    for sample in samples:
        known = _as_candidate(placed[sample]) if sample in placed else None
        fits = known is not None and misfit(known.pulse).ratio == 1
        pairs.append((sample, known if known and fits else find_shape(sample, learned.shape)))
    teachers = [Teacher(sample, each.pulse) for sample, each in _fit_to_teach(pairs)]
    return _improved(learned.shape, teachers, learned) if teachers else None


def own_shape(sample: TeachingSpectrum, fit_tau: bool = False, white: bool = False) -> LearnedShape:
    """The free-form shape of one spectrum, the same at all frequencies, with its DM fitted.

    With `fit_tau` the shape is the one before scattering, and τ is fitted too.
    """
    problem, pulse, model = sample.problem, sample.pulse(), sample.model
    freq, start = pulse.grid.freq, pulse.filter.band.profile
    assert start is not None
    if not fit_tau:
        omega = pulse.filter.omega[: start.shape[1]]
        start = start * response(model.screen, pulse.path.tau[[len(freq) // 2]], omega)
        model = model.set(scattering_timescale=0)
    index = model["scattering_index"]
    shape = PolynomialShape(
        freq[0], freq[-1], start[0][:, None], problem.ref_freq, index, model.screen
    )
    # Shrinkage favours small coefficients, and so would favour a short tail.
    shape = replace(shape, shrunk=not fit_tau).resized(
        min(problem.spectrum.count, _MOST_HARMONICS), 1
    )
    teacher = Teacher(sample, pulse, quiet=not fit_tau).placed(shape, model)
    for _ in range(2):
        learned = _converged(shape, [teacher if white else teacher.in_fresh_noise()], False)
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
    if sample.problem.noise_of(pulse.residual).white_fit_inflation(pulse.harmonics) > 1.5:
        learned_shapes.append(own_shape(sample))
    return [
        replace(each.shape, low=low, high=high).resized(len(each.shape.coefficients), terms)
        for each in learned_shapes
        if each.shape.coefficients.any()
    ]


def _fit_to_teach(
    pairs: list[tuple[TeachingSpectrum, Candidate]],
) -> list[tuple[TeachingSpectrum, Candidate]]:
    """Those that hold the pulse, with no more interference or misfit than is usual among them."""
    pairs = [pair for pair in pairs if pair[1].found]
    if not pairs:
        return []
    inflation = np.array([candidate.inflation for _, candidate in pairs])
    shares = np.array([misfit(candidate.pulse).share for _, candidate in pairs])
    usual_inflation, usual_share = (np.sort(v)[(len(v) - 1) // 2] for v in (inflation, shares))
    usual = shares <= max(POLICY.odd_shape, POLICY.unlike_the_rest * usual_share)
    # What a rough shape leaves of a bright pulse is measured as noise too, but is far weaker.
    loud = (
        np.array([excess_noise(candidate.pulse) for _, candidate in pairs])
        > POLICY.loud_interference
    )
    usual &= ~(loud & (inflation > POLICY.unlike_the_rest * usual_inflation))
    return [pair for pair, keep in zip(pairs, usual, strict=True) if keep] or pairs


def excess_noise(pulse: PlacedPulse) -> float:
    """The power of the residuals beyond white noise, over the power of the pulse."""
    white = pulse.data.noise_model.white
    residual, model = (
        np.vecdot(each, each).real @ (1 / white) for each in (pulse.residual, pulse.harmonics)
    )
    return float((residual - 2 * pulse.data.spectrum.values.size) / (model + 1e-300))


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
        before, teachers = learned.signal, list(map(Teacher.in_fresh_noise, learned.teachers))
        if sum(teacher.pulse.explained for teacher in teachers) < 1.05 * before:
            break
        shape = learned.shape.resized(min(2 * learned.shape.highest + 16, most), shape.terms)
        teachers = [teacher.placed(shape) for teacher in teachers]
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
            teacher.placed(shape, model)
            for teacher, model in zip(teachers, step.models, strict=True)
        ]
        if number and step.fall < (0.2 if fit_tau and not is_still else 0.1 * len(teachers)):
            break
    return LearnedShape(shape, teachers, step)


def _as_candidate(teacher: Teacher) -> Candidate:
    sample = teacher.sample
    expected = sample.expected or Expectation(starting_dm(sample.problem))
    return Candidate(sample.problem, teacher.refitted(not teacher.quiet), expected)


def _reclassified(teachers: Sequence[Teacher], shape: PolynomialShape) -> list[Teacher]:
    """Placed against this shape. Those with the least scattering, within errors, are quiet."""
    fits = [teacher.placed(shape).refitted(teacher.sample.fits(TAU)) for teacher in teachers]
    taus, errors = np.array([(each.model.tau, rough_error(each, TAU)) for each in fits]).T
    result = []
    for teacher, fitted, quiet in zip(teachers, fits, _lowest_cluster(taus, errors), strict=True):
        teacher = Teacher(teacher.sample, fitted.pulse, quiet)
        if quiet and fitted.model.tau != shape.tau:
            teacher = teacher.placed(shape, _with_tail(teacher.member, shape.tau))
        result.append(teacher)
    return result


def _with_tail(member: Member, tau: float) -> PulseModel:
    """With another τ, and the arrival and DM that keep the pulse where it is in the data."""
    pulse, moved = member.pulse, member.pulse.model.set(scattering_timescale=tau)
    before, after = (
        lag(path.tau, pulse.width) for path in (pulse.path, Path.of(moved, pulse.grid))
    )
    weight = np.abs(pulse.amplitudes) + 1e-6
    design = levers(moved, pulse.grid, member.entries)[0] * weight
    moved.theta[member.entries] += np.linalg.lstsq(design.T, (before - after) * weight)[0]
    return moved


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
