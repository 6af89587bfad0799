"""A first look at an even sample of the epochs, kept as small copies that can teach a shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.learn.teachers import TeachingSpectrum
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search.matched import Expectation
from pulsemorph.fitting.search.starting import starting_dm
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.spectrum import Spectrum, obstacle
from pulsemorph.tracking.epochs.duplicates import find_duplicates, signature
from pulsemorph.tracking.epochs.identity import Identity, is_foreign
from pulsemorph.tracking.epochs.subints import summed
from pulsemorph.tracking.execution.sources import Epoch, EpochGroup, evenly, groups_of
from pulsemorph.tracking.execution.tasks import Failure, collect
from pulsemorph.tracking.settings import Settings

MOST_TEACHERS = 40
_ENOUGH_FOUND = 10
_SEARCHED_SINGLY = 4  # of a group's sub-integrations


@dataclass(frozen=True, eq=False)
class SurveyedEpoch:
    sample: TeachingSpectrum
    epochs: tuple[int, ...]  # the index of its epoch, or those of a sum of sub-integrations
    group: int
    signature: dict[str, Any]

    @property
    def is_sum(self) -> bool:
        return len(self.epochs) > 1


def survey(epochs: Sequence[Epoch], settings: Settings, pulsar: Identity) -> list[SurveyedEpoch]:
    """More samples are taken while too few hold a pulse. The memory needed does not grow."""
    groups = groups_of(epochs)
    in_sample = max(MOST_TEACHERS * len(groups) // len(epochs), MOST_TEACHERS // 8)
    survey_results: list[SurveyedEpoch] = []
    while groups:
        sample = evenly(groups, in_sample)
        groups = [group for group in groups if group not in sample]
        look = partial(_survey_group, settings, pulsar, max(MOST_TEACHERS // len(sample), 1))
        for found in collect(look, sample, settings.constant):
            survey_results += [] if isinstance(found, Failure) else found
        repeats = find_duplicates([surveyed.signature for surveyed in survey_results])
        survey_results = [surveyed for i, surveyed in enumerate(survey_results) if i not in repeats]
        lit = {surveyed.group for surveyed in survey_results if surveyed.sample.found}
        survey_results.sort(key=lambda surveyed: (surveyed.group not in lit, -surveyed.sample.snr))
        del survey_results[MOST_TEACHERS + 2 * sum(len(group.epochs) > 1 for group in sample) :]
        if (
            sum(len(surveyed.epochs) * surveyed.sample.found for surveyed in survey_results)
            >= _ENOUGH_FOUND
        ):
            break
    return sorted(survey_results, key=lambda surveyed: surveyed.epochs)


def _survey_group(
    settings: Settings, pulsar: Identity, most: int, group: EpochGroup
) -> list[SurveyedEpoch]:
    """At the sum of the group's epochs, and at up to `most` of them singly."""
    usable = {
        epoch.index: each
        for epoch, each in zip(group.epochs, group.spectra(settings), strict=True)
        if not (obstacle(each.grid) or is_foreign(each.labelled, pulsar))
        and np.isfinite(each.values).any()
    }
    total, survey_results = summed(list(usable.values())), []

    def look_at(
        spectrum: Spectrum, indices: Sequence[int], like: TeachingSpectrum | None = None
    ) -> None:
        jitter = total.jitter / np.sqrt(len(indices)) if total else None
        try:
            sample = _sample(spectrum, settings, jitter, like)
        except SpectrumError:
            return
        survey_results.append(
            SurveyedEpoch(sample, tuple(indices), group.index, signature(spectrum, sample.pulse()))
        )

    whole = None
    if total is not None:
        look_at(total.spectrum, list(usable))
        whole = next(
            (surveyed.sample for surveyed in survey_results if surveyed.sample.found), None
        )
    halves_are_bright = whole is not None and whole.snr > 1.5 * POLICY.teaches_singly
    if total is not None and len(usable) >= 4 and (whole is None or halves_are_bright):
        # What differs between the halves is noise. And a pulse that is unlike a Gaussian can
        # prove itself by being in both.
        survey_results.clear()
        for half in np.array_split(list(usable), 2):
            if part := summed([usable[index] for index in half]):
                look_at(part.spectrum, half.tolist())
    singles = evenly(list(usable), most)
    searched = evenly(singles, _SEARCHED_SINGLY)
    for index in singles:
        like = None if index in searched or not survey_results else survey_results[0].sample
        look_at(usable[index], [index], like)
    if whole is None:
        return survey_results
    expected = Expectation.near(whole.problem.full_grid, whole.model)
    return [
        g if g.is_sum else replace(g, sample=replace(g.sample, expected=expected))
        for g in survey_results
    ]


def _sample(
    spectrum: Spectrum, settings: Settings, jitter: np.ndarray | None, like: TeachingSpectrum | None
) -> TeachingSpectrum:
    """With `like`, there is no search: the sub-bands are aligned as that sample's are."""
    jitter = spectrum.labelled.attrs.get("jitter", jitter)
    whole = HarmonicProblem.of(spectrum, settings.options.for_any_shape(), jitter)
    if like is None:
        return TeachingSpectrum.of(whole)
    small = whole.coarsened(like.model.dm if like.found else starting_dm(whole))
    return replace(like, problem=small, snr=0.0, found=False)
