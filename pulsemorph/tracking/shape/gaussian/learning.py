"""Fitting shared Gaussians to a track's best epochs together, sample by sample, in white noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pulsemorph.fitting.detect.detection import detect
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.select.choice import choose
from pulsemorph.fitting.select.components import select_component_count
from pulsemorph.fitting.select.selector import ModelSelector
from pulsemorph.fitting.shape.gaussians import SharedGaussians
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import FINAL, ROUGH, FittedModel
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.laws import GAIN
from pulsemorph.model.pulse import PulseModel
from pulsemorph.tracking.epochs.duplicates import find_duplicates, signature
from pulsemorph.tracking.epochs.identity import Identity, is_foreign
from pulsemorph.tracking.execution.sources import Epoch, EpochGroup
from pulsemorph.tracking.execution.tasks import Failure, collect
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.gaussian.joint import JointSearch, solve_jointly

SURVEYED = 48
BEST = 20


def best_epochs(epochs: list[Epoch], settings: Settings, pulsar: Identity) -> list[Epoch]:
    """The best epochs among an even sample, best first.

    More samples are taken while too few of them hold a pulse.
    """
    stride = -(-len(epochs) // SURVEYED)
    merits: dict[Epoch, float] = {}
    signatures = []
    for offset in range(stride):
        sample = epochs[offset::stride]
        values = collect(partial(_merit, settings, pulsar), _alone(sample), settings.constant)
        for epoch, value in zip(sample, values, strict=True):
            if not isinstance(value, Failure) and value[0]:
                merits[epoch] = value[0]
                signatures.append(value[1])
        if len(merits) >= BEST // 2:
            break
    repeats = find_duplicates(signatures)
    distinct = [epoch for i, epoch in enumerate(merits) if i not in repeats]
    return sorted(distinct, key=lambda epoch: -merits[epoch])[:BEST]


def _merit(settings: Settings, pulsar: Identity, group: EpochGroup) -> tuple[float, dict[str, Any]]:
    """S/N, less what scattering and the sampling hide of the shape; 0 where there is no pulse."""
    (spectrum,) = group.spectra(settings)
    if is_foreign(spectrum.labelled, pulsar):
        return 0.0, {}
    problem, detection = find_pulse(spectrum, replace(settings.options, ref_freq=None), True)
    fitted, sigma = detection.fitted, detection.fitted.model["burst_width"][0]
    sharpness = sigma / np.linalg.norm([sigma, fitted.model.tau / 2, 2 * problem.grid.step])
    # An epoch whose DM is held off by a bound would teach a distorted shape.
    bounded = fitted.parameters.at_bound(fitted.point.x)[fitted.model.place("dm")]
    return float(np.sqrt(fitted.signal) * sharpness * (detection.found and not bounded)), signature(
        spectrum, None
    )


def learn_gaussians(best: list[Epoch], settings: Settings) -> SharedGaussians | None:
    """Start from the best epoch's own fit, refine it on all, and add what only all can show."""
    options = _joint_options(settings)
    problems = [
        find_pulse(spectrum, options, True)[0] for spectrum in _loaded(best, settings).values()
    ]
    if not problems or not (detection := detect(problems[0])).found:
        return None
    smooth = replace(problems[0], options=replace(options, spectrum=None))
    selector = ModelSelector(smooth, detection.coarse)
    shape = selector.anchored(selector.with_spectrum(choose(smooth, detection).fitted.model, GAIN))
    # The shape is placed in each epoch by the same search that the track itself uses.
    found = [(problem, detect(problem, shape)) for problem in problems]
    members = []
    for problem, each in [pair for pair in found if pair[1].found] or [(problems[0], detection)]:
        here = each.fitted.model
        model = shape.with_shared_of(here).delayed(
            here["arrival_time"][0] - shape["arrival_time"][0]
        )
        members.append((problem, each.coarse, model, each.fitted.signal))
    return _refined(members)


def refine_gaussians(
    shape: SharedGaussians,
    found: dict[Epoch, FittedModel],
    settings: Settings,
    suffices: Callable[[SharedGaussians], bool],
) -> SharedGaussians:
    """From a first shape, and where it was found in each of the epochs.

    More components are looked for only if the refined shape does not yet suffice.
    """
    # The gains refer to the first component, so that must be the brightest.
    first = shape.model.only(np.roll(np.arange(shape.model.components), -shape.model.tallest))
    members = []
    for epoch, spectrum in _loaded(list(found), settings).items():
        problem, placed = (
            SampleProblem.of(spectrum, _joint_options(settings), True),
            found[epoch].model,
        )
        model = first.with_shared_of(placed).delayed(placed["arrival_time"][placed.shape.anchor])
        members.append((problem, problem.coarsened(model.dm)[0], model, found[epoch].signal))
    if not members:
        return shape
    refined = _refined(members, grow=False)
    return refined if suffices(refined) else _refined(members)


def _joint_options(settings: Settings) -> Options:
    return replace(settings.options, spectrum=GAIN, free=())


def _alone(epochs: list[Epoch]) -> list[EpochGroup]:
    return [EpochGroup((epoch,)) for epoch in epochs]


def _loaded(epochs: list[Epoch], settings: Settings) -> dict[Epoch, Spectrum]:
    spectra = collect(
        partial(EpochGroup.spectra, settings=settings), _alone(epochs), settings.constant
    )
    pairs = zip(epochs, spectra, strict=True)
    return {epoch: each[0] for epoch, each in pairs if not isinstance(each, Failure)}


def _refined(
    members: list[tuple[SampleProblem, SampleProblem, PulseModel, float]], grow: bool = True
) -> SharedGaussians:
    """Each member is an epoch's problem, its coarse copy, its model and its S/N²."""
    problems, coarse, models, signals = map(list, zip(*members, strict=True))
    joint = solve_jointly(coarse, models, ROUGH)
    if grow and not problems[0].options.components:
        joint = select_component_count(
            JointSearch(coarse, sum(p.data.size for p in problems)), joint
        )
    # Gains that would be mostly noise are better left averaged into sub-bands.
    final = [
        full if signal > 2 * full.data.live_channels else small
        for full, small, signal in zip(problems, coarse, signals, strict=True)
    ]
    joint = solve_jointly(final, joint.models, replace(FINAL, passes=60))
    typical = joint.model.set(scattering_timescale=np.median([each.tau for each in joint.models]))
    grid = problems[0].grid
    return SharedGaussians.of(typical, joint.errors.covariance, grid.span * grid.folded)
