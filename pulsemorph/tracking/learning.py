"""Learning the shared shape from a track's best epochs."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from pulsemorph.fitting import starting
from pulsemorph.fitting.choice import choose
from pulsemorph.fitting.components import LOOK_AHEAD
from pulsemorph.fitting.contest import Contest
from pulsemorph.fitting.detection import detect, noise_factor
from pulsemorph.fitting.options import MAX_COMPONENTS
from pulsemorph.fitting.problem import FINAL, ROUGH, Model, Problem, is_slight
from pulsemorph.fitting.residuals import misfit
from pulsemorph.fitting.vetting import find_pulse
from pulsemorph.model.parameters import ARRIVAL, DM, SIGMA, TAU, rows
from pulsemorph.tracking.joint import Joint, solve_jointly
from pulsemorph.tracking.running import Failure, collect
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape import Shape
from pulsemorph.tracking.sources import Epoch

SURVEYED = 48
BEST = 20


class Glance(NamedTuple):
    merit: float  # 0 where there is no pulse
    centre: float


def survey(epochs: list[Epoch], settings: Settings) -> tuple[list[Epoch], float | None]:
    """The best epochs among an even sample, best first, and the median band centre.

    More samples are taken while too few of them hold a pulse.
    """
    stride = -(-len(epochs) // SURVEYED)
    glances: dict[Epoch, Glance] = {}
    for offset in range(stride):
        sample = epochs[offset::stride]
        values = collect(partial(_glance, settings), sample, settings.constant)
        glances |= {e: v for e, v in zip(sample, values, strict=True) if not isinstance(v, Failure)}
        if sum(glance.merit > 0 for glance in glances.values()) >= BEST // 2:
            break
    ranked = sorted((e for e in glances if glances[e].merit), key=lambda e: -glances[e].merit)
    centres = sorted(glance.centre for glance in glances.values())
    return ranked[:BEST], centres[(len(centres) - 1) // 2] if centres else None


def _glance(settings: Settings, epoch: Epoch) -> Glance:
    """S/N, less what scattering and the sampling hide of the shape."""
    da = epoch.load(settings)
    problem, detection = find_pulse(da, replace(settings.options, ref_freq=None), True)
    theta = detection.trial.theta
    sigma = rows(theta)[0, SIGMA]
    sharpness = sigma / np.linalg.norm([sigma, theta[TAU] / 2, 2 * problem.grid.step])
    # An epoch whose DM is held off by a bound would teach a distorted shape.
    usable = detection.found and not detection.trial.layout.at_bound(detection.trial.point.x)[DM]
    merit = np.sqrt(detection.trial.signal) * sharpness if usable else 0.0
    return Glance(float(merit), problem.sampling.ref_freq)


def learn_shape(best: list[Epoch], settings: Settings) -> Shape | None:
    """Start from the best epoch's own fit, refine it on all, and add what only all can show."""
    spectra = collect(partial(Epoch.load, settings=settings), best, settings.constant)
    options = replace(settings.options, spectrum="gain", free=())
    problems = [find_pulse(da, options, True)[0] for da in spectra if isinstance(da, xr.DataArray)]
    if not problems or not (detection := detect(problems[0])).found:
        return None
    smooth = replace(problems[0], options=replace(options, spectrum=None))
    contest = Contest(smooth, detection.coarse)
    theta = contest.anchored(contest.convert(choose(smooth, detection)[0].model, "gain")).theta
    # The shape is placed in each epoch by the same search that the track itself uses.
    found = [(problem, detect(problem, theta)) for problem in problems]
    found = [(problem, each) for problem, each in found if each.found] or [(problems[0], detection)]
    coarse = [each.coarse for _, each in found]
    thetas = [_with_shape(each.trial.theta, theta) for _, each in found]
    joint = solve_jointly(coarse, thetas, ROUGH)
    if not options.components:
        joint = _grown(coarse, joint, sum(problem.data.size for problem, _ in found))
    # Gains that would be mostly noise are better left averaged into sub-bands.
    final = [p if d.trial.signal > 2 * p.data.live_channels else d.coarse for p, d in found]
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
