"""Learning the shape of a folded pulse from a survey, as a template or as Gaussians."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby

import numpy as np

from pulsemorph.fitting.template.descent import Solution, descend
from pulsemorph.fitting.template.detection import Candidate, detect, is_undispersed
from pulsemorph.fitting.template.learn.joint import Member, departure
from pulsemorph.fitting.template.learn.polynomial import PolynomialShape
from pulsemorph.fitting.template.learn.teachers import Lesson, find_shape, learn, seed_shape
from pulsemorph.model.parameters import DM, TAU
from pulsemorph.model.shapes.template import Template
from pulsemorph.tracking.execution.sources import Epoch, evenly
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.description import Description
from pulsemorph.tracking.shape.gaussian.learning import BEST, refine_gaussians
from pulsemorph.tracking.shape.gaussian.shared import Shape
from pulsemorph.tracking.shape.level import Level, level_of
from pulsemorph.tracking.shape.shared import SharedShape, ZeroPoint
from pulsemorph.tracking.shape.survey import Glance
from pulsemorph.tracking.shape.zero_point import with_zero_points

_TOUCHING = 1.1  # bands whose edges are within this factor share a template
_SIGMAS = 3.5
_BRIGHT = 15.0  # the S/N from which sub-integrations teach singly
_TRIED_SINGLY = 12
_BY_CHANCE = 20.0  # a margin over the threshold, plus this, is S/N² without what noise adds


@dataclass(frozen=True, eq=False)
class _Band:
    lesson: Lesson
    teachers: list[Glance]
    description: Description
    level: Level

    @property
    def holds_ref_freq(self) -> bool:
        return self.lesson.shape.low <= self.lesson.shape.ref_freq <= self.lesson.shape.high

    @property
    def zero_point(self) -> ZeroPoint:
        shape, level = self.lesson.shape, self.level
        freq = self.description.value("ref_freq")
        return ZeroPoint(shape.low, shape.high, level.dm_err, level.tau_err, freq)


def learn_shape(
    glances: Sequence[Glance], epochs: Sequence[Epoch], settings: Settings, kind: str
) -> tuple[SharedShape, set[int]] | None:
    """The shape and the epochs that taught it; None if no epoch shows a pulse.

    `kind` is "auto", "template" or "gaussian".
    """
    bands = [band for group in _by_band(glances) if (band := _learn_band(group, settings))]
    if not bands:
        return None
    main = max(bands, key=lambda band: (band.holds_ref_freq, band.lesson.signal))
    taught = {index for band in bands for glance in band.teachers for index in glance.epochs}
    spectrum = main.description.spectrum
    gaussians = Shape.of_fit(main.description.fit, settings.options.ref_freq)
    shape = SharedShape(
        gaussians,
        None,
        [band.zero_point for band in bands],
        float(spectrum["period"]),
        spectrum.sizes["phase"],
    )
    tail_wanted = main.level.believed and settings.options.scattering is not False
    may_suffice = main.description.leaves_noise and (tail_wanted or not gaussians.theta[TAU])
    if kind == "gaussian" or (kind == "auto" and may_suffice):
        placed = {glance: _placed(shape, glance) for band in bands for glance in band.teachers}

        @cache
        def suffices(gaussians: Shape) -> bool:
            return all(
                _describes(replace(shape, gaussians=gaussians), band, placed) for band in bands
            )

        if best := _best_in_white_noise(placed, epochs):
            refined = refine_gaussians(gaussians, best, settings, suffices)
        else:
            refined = gaussians
        if kind == "gaussian" or suffices(refined):
            return replace(shape, gaussians=refined), taught
    fit_tau = (
        settings.options.scattering is not False
        and "scattering_timescale" not in settings.options.fix
    )
    pairs = [
        with_zero_points(
            band.lesson,
            band.description,
            band.level,
            fit_tau,
            gaussians.ref_freq if band is main else band.description.value("ref_freq"),
        )
        for band in bands
    ]
    template = Template.join([template for template, _ in pairs])
    return replace(shape, template=template, zero_points=[point for _, point in pairs]), taught


def _by_band(glances: Sequence[Glance]) -> list[list[Glance]]:
    """Groups that do not overlap in frequency. Nothing ties the shape of one to another's."""
    groups: list[list[Glance]] = []
    reach = 0.0
    for glance in sorted(glances, key=lambda each: each.sample.task.spectrum.grid.freq[0]):
        grid = glance.sample.task.spectrum.grid
        if grid.freq[0] > _TOUCHING * reach:
            groups.append([])
        groups[-1].append(glance)
        reach = max(reach, grid.freq[-1])
    return [sorted(group, key=lambda glance: glance.epochs) for group in groups]


def _learn_band(glances: list[Glance], settings: Settings) -> _Band | None:
    if (seed := seed_shape([glance.sample for glance in glances])) is None:
        return None
    found: dict[Glance, Candidate] = {}
    for _, scan in groupby(glances, lambda glance: glance.scan):
        found |= _sums_or_singles(list(scan), seed)
    chosen = {glance.sample: glance for glance in found}
    lesson = learn(list(chosen), list(found.values()), seed)
    if lesson is None:
        return None
    description = Description.of(lesson, settings.options)
    if _is_interference(lesson, description):
        return None
    return _Band(
        lesson,
        [chosen[teacher.sample] for teacher in lesson.teachers],
        description,
        level_of(description),
    )


def _sums_or_singles(scan: list[Glance], seed: PolynomialShape) -> dict[Glance, Candidate]:
    """A scan teaches as a sum if its sub-integrations are faint, unless summing loses the pulse.

    Faint pulses that are aligned one by one are aligned partly on their noise.
    """
    sums = {glance: find_shape(glance.sample, seed) for glance in scan if glance.is_sum}
    singles = [glance for glance in scan if not glance.is_sum]
    tried = {glance: find_shape(glance.sample, seed) for glance in evenly(singles, _TRIED_SINGLY)}
    in_sums = sum(each.solution.snr**2 for each in sums.values() if each.found)
    in_each = np.mean(
        [max(each.margin + _BY_CHANCE, 0) * each.found for each in tried.values()] or [0]
    )
    share = in_sums / max(sum(len(glance.epochs) for glance in sums), 1)
    if in_sums and in_each < min(_BRIGHT**2, 1.5 * share):
        return sums
    return {glance: tried.get(glance) or find_shape(glance.sample, seed) for glance in singles}


def _is_interference(lesson: Lesson, description: Description) -> bool:
    """Whether the teachers together, though perhaps none alone, show a DM of 0."""
    quiet = [teacher for teacher in lesson.teachers if teacher.quiet]
    weights = [max(teacher.pulse.explained, 1e-9) for teacher in quiet]
    dm = np.average([teacher.pulse.placement[DM] for teacher in quiet], weights=weights)
    expected = quiet[0].sample.task.constraints.start[DM]
    return is_undispersed(dm + description.value("dm"), description.value("dm_err"), expected)


def _best_in_white_noise(
    placed: dict[Glance, Candidate], epochs: Sequence[Epoch]
) -> dict[Epoch, Solution]:
    """The teachers that can refine Gaussians sample by sample; none unless most of them can."""
    by_index = {epoch.index: epoch for epoch in epochs}
    white = {
        g: c.solution for g, c in placed.items() if c.found and c.noise_is_white and not g.is_sum
    }
    best = sorted(white, key=lambda glance: -white[glance].snr / white[glance].pulse.width)
    enough = len(white) > len(placed) / 2
    return {by_index[glance.epochs[0]]: white[glance] for glance in best[: BEST * enough]}


def _placed(shape: SharedShape, glance: Glance) -> Candidate:
    task = glance.sample.task
    return detect(task, [shape.intrinsic(task.spectrum.grid)])


def _describes(shape: SharedShape, band: _Band, placed: dict[Glance, Candidate]) -> bool:
    """Whether the teachers, placed against these Gaussians, ask for no correction to them."""
    learned, members = replace(band.lesson.shape, tau=0.0), []
    for glance, teacher in zip(band.teachers, band.lesson.teachers, strict=True):
        solution, own = placed[glance].solution, teacher.pulse.likelihood
        # The noise is the one that the free-form shape left, which holds none of their misfit.
        gaussians = shape.intrinsic(own.spectrum.grid)[:, : own.count]
        gaussians = np.pad(gaussians, ((0, 0), (0, own.count - gaussians.shape[1])))
        likelihood = replace(own, shape=gaussians).adapted(solution.placement)
        pulse = descend(likelihood, solution.placement, solution.constraints).pulse
        members.append(Member(pulse, solution.constraints.free))
    return departure(learned, members) < _SIGMAS
