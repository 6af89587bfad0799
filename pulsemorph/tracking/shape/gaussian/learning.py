"""Fitting shared Gaussians to a track's best epochs together, sample by sample, in white noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.fitting.detect import starting
from pulsemorph.fitting.detect.detection import detect, noise_factor
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.detect.residuals import misfit
from pulsemorph.fitting.options import MAX_COMPONENTS, Options
from pulsemorph.fitting.select.choice import choose
from pulsemorph.fitting.select.components import LOOK_AHEAD
from pulsemorph.fitting.select.selector import Contest
from pulsemorph.fitting.solve.problem import FINAL, ROUGH, Model, Problem, is_slight
from pulsemorph.fitting.template.descent import Solution
from pulsemorph.model.parameters import ARRIVAL, DM, SIGMA, TAU, rows, tallest
from pulsemorph.tracking.epochs.duplicates import find_duplicates, signature
from pulsemorph.tracking.epochs.identity import Identity, calibrator_reason
from pulsemorph.tracking.execution.sources import Epoch, Scan
from pulsemorph.tracking.execution.tasks import Failure, collect
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.gaussian.joint import Joint, solve_jointly
from pulsemorph.tracking.shape.gaussian.shared import Shape, placed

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


def _merit(settings: Settings, pulsar: Identity, scan: Scan) -> tuple[float, dict[str, Any]]:
    """S/N, less what scattering and the sampling hide of the shape; 0 where there is no pulse."""
    (da,) = scan.load(settings)
    if calibrator_reason(da) or pulsar.differs_from(Identity.of(da)):
        return 0.0, {}
    problem, detection = find_pulse(da, replace(settings.options, ref_freq=None), True)
    theta = detection.trial.theta
    sigma = rows(theta)[0, SIGMA]
    sharpness = sigma / np.linalg.norm([sigma, theta[TAU] / 2, 2 * problem.grid.step])
    # An epoch whose DM is held off by a bound would teach a distorted shape.
    usable = detection.found and not detection.trial.layout.at_bound(detection.trial.point.x)[DM]
    return float(np.sqrt(detection.trial.signal) * sharpness * usable), signature(da, None)


def learn_gaussians(best: list[Epoch], settings: Settings) -> Shape | None:
    """Start from the best epoch's own fit, refine it on all, and add what only all can show."""
    options = _joint_options(settings)
    problems = [find_pulse(da, options, True)[0] for da in _loaded(best, settings).values()]
    if not problems or not (detection := detect(problems[0])).found:
        return None
    smooth = replace(problems[0], options=replace(options, spectrum=None))
    contest = Contest(smooth, detection.coarse)
    theta = contest.anchored(contest.convert(choose(smooth, detection)[0].model, "gain")).theta
    # The shape is placed in each epoch by the same search that the track itself uses.
    found = [(problem, detect(problem, theta)) for problem in problems]
    found = [(problem, each) for problem, each in found if each.found] or [(problems[0], detection)]
    return _refined(
        [(p, d.coarse, _with_shape(d.trial.theta, theta), d.trial.signal) for p, d in found]
    )


def refine_gaussians(
    shape: Shape,
    found: dict[Epoch, Solution],
    settings: Settings,
    suffices: Callable[[Shape], bool],
) -> Shape:
    """From a first shape, and where it was found in each of the epochs.

    More components are looked for only if the refined shape does not yet suffice.
    """
    first = shape.theta.copy()
    # The gains refer to the first component, so that must be the brightest.
    rows(first)[:] = np.roll(rows(first), -tallest(first), axis=0)
    members = []
    for epoch, da in _loaded(list(found), settings).items():
        problem, solution = Problem.of(da, _joint_options(settings), True), found[epoch]
        theta = placed(first, solution.placement)
        members.append((problem, problem.coarsened(theta[DM])[0], theta, solution.snr**2))
    if not members:
        return shape
    refined = _refined(members, grow=False)
    return refined if suffices(refined) else _refined(members)


def _joint_options(settings: Settings) -> Options:
    return replace(settings.options, spectrum="gain", free=())


def _alone(epochs: list[Epoch]) -> list[Scan]:
    return [Scan((epoch,)) for epoch in epochs]


def _loaded(epochs: list[Epoch], settings: Settings) -> dict[Epoch, xr.DataArray]:
    spectra = collect(partial(Scan.load, settings=settings), _alone(epochs), settings.constant)
    pairs = zip(epochs, spectra, strict=True)
    return {epoch: each[0] for epoch, each in pairs if not isinstance(each, Failure)}


def _refined(members: list[tuple[Problem, Problem, np.ndarray, float]], grow: bool = True) -> Shape:
    """Each member is an epoch's problem, its coarse copy, its θ and its S/N²."""
    problems, coarse, thetas, signals = map(list, zip(*members, strict=True))
    joint = solve_jointly(coarse, thetas, ROUGH)
    if grow and not problems[0].options.components:
        joint = _grown(coarse, joint, sum(problem.data.size for problem in problems))
    # Gains that would be mostly noise are better left averaged into sub-bands.
    final = [
        full if signal > 2 * full.data.live_channels else small
        for full, small, signal in zip(problems, coarse, signals, strict=True)
    ]
    joint = solve_jointly(final, joint.thetas, replace(FINAL, passes=60))
    theta = joint.thetas[0].copy()
    theta[TAU] = np.median([each[TAU] for each in joint.thetas])
    grid = problems[0].grid
    return Shape.of(theta, joint.covariance, problems[0].sampling.ref_freq, grid.span * grid.folded)


def _with_shape(theta: np.ndarray, shape: np.ndarray, anchor: float | None = None) -> np.ndarray:
    """An epoch's globals and phase, with `shape`'s components; they count from `anchor`."""
    merged = np.append(theta[:4], shape[4:])
    anchor = rows(shape)[0, ARRIVAL] if anchor is None else anchor
    rows(merged)[:, ARRIVAL] += rows(theta)[0, ARRIVAL] - anchor
    return merged


def _grown(problems: list[Problem], joint: Joint, samples: int) -> Joint:
    """As in a single fit, slight components stay only if they complete the description."""
    settled = joint
    while len(rows(joint.thetas[0])) < MAX_COMPONENTS:
        first = joint.thetas[0]
        trials = []
        for model in starting.with_one_more(problems[0], Model(first, "gain")):
            rows(model.theta)[:, :ARRIVAL] -= rows(model.theta)[0, :ARRIVAL]
            thetas = [_with_shape(t, model.theta, rows(first)[0, ARRIVAL]) for t in joint.thetas]
            trials.append(solve_jointly(problems, thetas, replace(ROUGH, passes=8)))
        richer = solve_jointly(problems, min(trials, key=lambda t: t.chi2).thetas, ROUGH)
        red = noise_factor(problems[0], Model(richer.thetas[0], "gain"))
        if joint.chi2 - richer.chi2 < 4 * np.log(samples) * richer.temperature * red:
            break
        if not is_slight(joint.signal, richer.signal):
            settled = richer
        if len(richer.thetas[0]) > len(settled.thetas[0]) + 5 * (1 + LOOK_AHEAD):
            return settled
        joint = richer
    for problem, theta in zip(problems, joint.thetas, strict=True):
        residual = problem.residual(Model(theta, "gain"))
        if misfit(residual, theta[DM]) > 1:
            return settled
    return joint
