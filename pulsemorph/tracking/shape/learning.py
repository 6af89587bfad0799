"""Learning the shape of a folded pulse from a survey, as a template or as Gaussians."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby, pairwise

import numpy as np

from pulsemorph.errors import PulsemorphWarning
from pulsemorph.fitting.detect.candidate import Candidate, detect
from pulsemorph.fitting.learn.joint import DM, EPOCH, TAU, Member, departure
from pulsemorph.fitting.learn.polynomial import PolynomialShape
from pulsemorph.fitting.learn.teachers import LearnedShape, find_shape, learn, seed_shape
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.shape.description import Description
from pulsemorph.fitting.shape.gaussians import SharedGaussians
from pulsemorph.fitting.shape.level import Level, level_of
from pulsemorph.fitting.shape.shared import SharedShape, ZeroPoint
from pulsemorph.fitting.shape.zero_point import with_zero_points
from pulsemorph.fitting.solve.problem import FittedModel
from pulsemorph.model.shapes.template import Template
from pulsemorph.tracking.execution.sources import Epoch, evenly
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.gaussian.learning import BEST, refine_gaussians
from pulsemorph.tracking.shape.survey import SurveyedEpoch

_TRIED_SINGLY = 12
_BY_CHANCE = 20.0  # a margin over the threshold, plus this, is S/N² without what noise adds


@dataclass(frozen=True, eq=False)
class _Band:
    learned: LearnedShape
    teachers: list[SurveyedEpoch]
    description: Description
    level: Level

    @property
    def holds_ref_freq(self) -> bool:
        return self.learned.shape.low <= self.learned.shape.ref_freq <= self.learned.shape.high

    @property
    def zero_point(self) -> ZeroPoint:
        shape, level = self.learned.shape, self.level
        freq = self.description.value("ref_freq")
        return ZeroPoint(shape.low, shape.high, level.dm_err, level.tau_err, freq)


def learn_shape(
    survey_results: Sequence[SurveyedEpoch], epochs: Sequence[Epoch], settings: Settings, kind: str
) -> tuple[SharedShape, set[int]] | None:
    """The shape and the epochs that taught it; None if no epoch shows a pulse.

    `kind` is "auto", "template" or "gaussian".
    """
    groups = _by_band(survey_results)
    learned = {ends: band for ends in groups if (band := _learn_band(groups[ends], settings))}
    if not (bands := list(learned.values())):
        return None
    main = max(bands, key=lambda band: (band.holds_ref_freq, band.learned.signal))
    taught = {index for band in bands for surveyed in band.teachers for index in surveyed.epochs}
    spectrum = main.description.spectrum
    gaussians = SharedGaussians.of_fit(main.description.fit, settings.options.ref_freq)
    shape = SharedShape(
        gaussians,
        None,
        [band.zero_point for band in bands],
        float(spectrum["period"]),
        spectrum.sizes["phase"],
    )
    tail_wanted = main.level.believed and settings.options.scattering is not False
    may_suffice = main.description.is_complete and (tail_wanted or not gaussians.model.tau)
    if kind == "gaussian" or (kind == "auto" and may_suffice):
        placed = {
            surveyed: _placed(shape, surveyed) for band in bands for surveyed in band.teachers
        }

        @cache
        def suffices(gaussians: SharedGaussians) -> bool:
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
            band.learned,
            band.description,
            band.level,
            fit_tau,
            gaussians.ref_freq if band is main else band.description.value("ref_freq"),
        )
        for band in bands
    ]
    _warn_of_wide_channels(main)
    breaks = [float(np.sqrt(below[1] * above[0])) for below, above in pairwise(learned)]
    template = Template.join([template for template, _ in pairs], breaks)
    return replace(shape, template=template, zero_points=[point for _, point in pairs]), taught


def _warn_of_wide_channels(band: _Band) -> None:
    """A wrong DM zero point then smears the model so much that DM can stand in for the shape."""
    sample = band.teachers[0].sample
    share = np.max(sample.problem.grid.width / sample.problem.grid.freq)
    if sample.fits("dm") and share > POLICY.widest_channel:
        message = (
            f"A channel is {share:.0%} as wide as its frequency, so the template cannot tell DM "
            "from the pulse's shape, and the errors of DM can be far too small. Use narrower "
            "channels, or fix dm."
        )
        warnings.warn(message, PulsemorphWarning, stacklevel=8)


def _by_band(surveyed: Sequence[SurveyedEpoch]) -> dict[tuple[float, float], list[SurveyedEpoch]]:
    """Groups that share no channel, by their lowest and highest channels, in rising order.

    Each epoch has a free phase, DM and τ, so nothing ties the shape of one group to another's.
    """
    groups: dict[tuple[float, float], list[SurveyedEpoch]] = {}
    for each in sorted(surveyed, key=lambda each: each.sample.problem.full_grid.freq[0]):
        (low, high), members = each.sample.problem.full_grid.freq[[0, -1]].tolist(), [each]
        if groups and POLICY.bands_overlap(last := max(groups), (low, high)):
            low, high, members = last[0], max(last[1], high), groups.pop(last) + members
        groups[low, high] = sorted(members, key=lambda member: member.epochs)
    return groups


def _learn_band(survey_results: list[SurveyedEpoch], settings: Settings) -> _Band | None:
    if (seed := seed_shape([surveyed.sample for surveyed in survey_results])) is None:
        return None
    found: dict[SurveyedEpoch, Candidate] = {}
    for _, group in groupby(survey_results, lambda surveyed: surveyed.group):
        found |= _sums_or_singles(list(group), seed)
    chosen = {surveyed.sample: surveyed for surveyed in found}
    learned = learn(list(chosen), list(found.values()), seed)
    if learned is None or _copies_its_teachers(learned):
        return None
    description = Description.of(learned, settings.options)
    if _is_interference(learned, description):
        return None
    return _Band(
        learned,
        [chosen[teacher.sample] for teacher in learned.teachers],
        description,
        level_of(description),
    )


def _sums_or_singles(
    group: list[SurveyedEpoch], seed: PolynomialShape
) -> dict[SurveyedEpoch, Candidate]:
    """A group teaches as a sum if its sub-integrations are faint, unless summing loses the pulse.

    Faint pulses that are aligned one by one are aligned partly on their noise.
    """
    sums = {surveyed: find_shape(surveyed.sample, seed) for surveyed in group if surveyed.is_sum}
    singles = [surveyed for surveyed in group if not surveyed.is_sum]
    tried = {
        surveyed: find_shape(surveyed.sample, seed) for surveyed in evenly(singles, _TRIED_SINGLY)
    }
    in_sums = sum(each.fitted.snr**2 for each in sums.values() if each.found)
    in_each = np.mean(
        [max(each.margin + _BY_CHANCE, 0) * each.found for each in tried.values()] or [0]
    )
    share = in_sums / max(sum(len(surveyed.epochs) for surveyed in sums), 1)
    if in_sums and in_each < min(POLICY.teaches_singly**2, 1.5 * share):
        return sums
    return {
        surveyed: tried.get(surveyed) or find_shape(surveyed.sample, seed) for surveyed in singles
    }


def _copies_its_teachers(learned: LearnedShape) -> bool:
    """As it can a lone profile, noise and all. Nothing is then left to measure the noise on."""
    data = sum(teacher.sample.problem.spectrum.values.size for teacher in learned.teachers)
    return bool(np.count_nonzero(learned.shape.coefficients) > POLICY.most_learned_share * data)


def _is_interference(learned: LearnedShape, description: Description) -> bool:
    """Whether the teachers together, though perhaps none alone, show a DM of 0."""
    quiet = [teacher for teacher in learned.teachers if teacher.quiet]
    weights = [max(teacher.pulse.explained, 1e-9) for teacher in quiet]
    dm = np.average([teacher.pulse.model.dm for teacher in quiet], weights=weights)
    expected = starting.starting_dm(quiet[0].sample.problem)
    error = description.value("dm_err")
    return error > 0 and POLICY.is_undispersed(dm + description.value("dm"), error, expected)


def _best_in_white_noise(
    placed: dict[SurveyedEpoch, Candidate], epochs: Sequence[Epoch]
) -> dict[Epoch, FittedModel]:
    """The teachers that can refine Gaussians sample by sample; none unless most of them can."""
    by_index = {epoch.index: epoch for epoch in epochs}
    white = {
        g: c.fitted for g, c in placed.items() if c.found and c.noise_is_white and not g.is_sum
    }
    best = sorted(white, key=lambda surveyed: -white[surveyed].snr / white[surveyed].pulse.width)
    enough = len(white) > len(placed) / 2
    return {by_index[surveyed.epochs[0]]: white[surveyed] for surveyed in best[: BEST * enough]}


def _placed(shape: SharedShape, surveyed: SurveyedEpoch) -> Candidate:
    return detect(surveyed.sample.problem, [shape.model], surveyed.sample.expected)


def _describes(shape: SharedShape, band: _Band, placed: dict[SurveyedEpoch, Candidate]) -> bool:
    """Whether the teachers, placed against these Gaussians, ask for no correction to them."""
    learned, members = replace(band.learned.shape, tau=0.0), []
    for surveyed, teacher in zip(band.teachers, band.learned.teachers, strict=True):
        found, sample = placed[surveyed].model, surveyed.sample
        # The noise is the one that the free-form shape left, which holds none of their misfit.
        problem = sample.problem.around(teacher.pulse)
        start = starting.rigid(problem, shape.model).with_shared_of(found)
        fitted = problem.solve(
            start.delayed(found["arrival_time"][found.shape.anchor]), problem.final
        )
        members.append(Member(fitted.pulse, (*filter(sample.fits, (DM, TAU)), EPOCH)))
    return departure(learned, members) < POLICY.gaussians_suffice
