"""A first look at an even sample of the epochs, kept as small copies that can teach a shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.fitting.solve.subbands import BANDS
from pulsemorph.fitting.template.descent import Constraints
from pulsemorph.fitting.template.detection import Task
from pulsemorph.fitting.template.learn.teachers import Sample
from pulsemorph.fitting.template.search import Expectation
from pulsemorph.fitting.template.spectrum import harmonics_of, in_subbands, obstacle
from pulsemorph.model.parameters import DM
from pulsemorph.tracking.epochs.duplicates import find_duplicates, signature
from pulsemorph.tracking.epochs.identity import Identity, calibrator_reason
from pulsemorph.tracking.epochs.subints import summed
from pulsemorph.tracking.execution.sources import Epoch, Scan, evenly, scans_of
from pulsemorph.tracking.execution.tasks import Failure, collect
from pulsemorph.tracking.settings import Settings

MOST_TEACHERS = 40
_ENOUGH_FOUND = 10
_SEARCHED_SINGLY = 4  # of a scan's sub-integrations


@dataclass(frozen=True, eq=False)
class Glance:
    sample: Sample
    epochs: tuple[int, ...]  # the index of its epoch, or those of a sum of sub-integrations
    scan: int
    signature: dict[str, Any]

    @property
    def is_sum(self) -> bool:
        return len(self.epochs) > 1


def survey(epochs: Sequence[Epoch], settings: Settings, pulsar: Identity) -> list[Glance]:
    """More samples are taken while too few hold a pulse. The memory needed does not grow."""
    scans = scans_of(epochs)
    in_sample = max(MOST_TEACHERS * len(scans) // len(epochs), MOST_TEACHERS // 8)
    glances: list[Glance] = []
    while scans:
        sample = evenly(scans, in_sample)
        scans = [scan for scan in scans if scan not in sample]
        look = partial(_glance, settings, pulsar, max(MOST_TEACHERS // len(sample), 1))
        for found in collect(look, sample, settings.constant):
            glances += [] if isinstance(found, Failure) else found
        repeats = find_duplicates([glance.signature for glance in glances])
        glances = [glance for i, glance in enumerate(glances) if i not in repeats]
        lit = {glance.scan for glance in glances if glance.sample.found}
        glances.sort(key=lambda glance: (glance.scan not in lit, -glance.sample.snr))
        del glances[MOST_TEACHERS + 2 * sum(len(scan.epochs) > 1 for scan in sample) :]
        if sum(len(glance.epochs) * glance.sample.found for glance in glances) >= _ENOUGH_FOUND:
            break
    return sorted(glances, key=lambda glance: glance.epochs)


def _glance(settings: Settings, pulsar: Identity, most: int, scan: Scan) -> list[Glance]:
    """At the sum of the scan's epochs, and at up to `most` of them singly."""
    usable = {
        epoch.index: da
        for epoch, da in zip(scan.epochs, scan.load(settings), strict=True)
        if not (obstacle(da) or calibrator_reason(da) or pulsar.differs_from(Identity.of(da)))
        and np.isfinite(da.values).any()
    }
    total, glances = summed(list(usable.values())), []

    def look_at(da: xr.DataArray, indices: Sequence[int], like: Sample | None = None) -> None:
        jitter = total.jitter / np.sqrt(len(indices)) if total else None
        try:
            sample = _sample(da, settings, jitter, like)
        except SpectrumError:
            return
        glances.append(Glance(sample, tuple(indices), scan.index, signature(da, sample.pulse())))

    whole = None
    if total is not None:
        look_at(total.spectrum, list(usable))
        whole = next((glance.sample for glance in glances if glance.sample.found), None)
    if total is not None and whole is None and len(usable) >= 4:
        # A pulse that is unlike a Gaussian can prove itself by being in both halves.
        glances.clear()
        for half in np.array_split(list(usable), 2):
            if part := summed([usable[index] for index in half]):
                look_at(part.spectrum, half.tolist())
    singles = evenly(list(usable), most)
    searched = evenly(singles, _SEARCHED_SINGLY)
    for index in singles:
        like = None if index in searched or not glances else glances[0].sample
        look_at(usable[index], [index], like)
    if whole is None:
        return glances
    expected = Expectation.near(whole.task.spectrum.grid, whole.placement, whole.task.ref_freq)
    return [g if g.is_sum else replace(g, sample=g.sample.expecting(expected)) for g in glances]


def _sample(
    da: xr.DataArray, settings: Settings, jitter: np.ndarray | None, like: Sample | None
) -> Sample:
    """With `like`, there is no search: the sub-bands are aligned as that sample's are."""
    spectrum, ref_freq = harmonics_of(da)[0], settings.options.ref_freq
    assert ref_freq is not None
    constraints = Constraints.of(settings.options, spectrum.grid, ref_freq)
    small = in_subbands(
        spectrum, like.placement[DM] if like and like.found else constraints.start[DM]
    )
    task = Task(small, constraints, ref_freq, settings.white, da.attrs.get("jitter", jitter))
    if like is not None:
        return replace(like, task=task, snr=0.0, found=False)
    sample = Sample.of(task)
    if not sample.found or len(spectrum.grid.freq) <= BANDS:
        return sample
    return replace(sample, task=replace(task, spectrum=in_subbands(spectrum, sample.placement[DM])))
