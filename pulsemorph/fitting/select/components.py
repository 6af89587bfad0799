"""How many components a pulse has."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect import starting
from pulsemorph.fitting.detect.detection import best_of
from pulsemorph.fitting.detect.interference import narrow_interference
from pulsemorph.fitting.detect.residuals import misfit
from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.options import MAX_COMPONENTS
from pulsemorph.fitting.select.selector import GLANCE, Contest
from pulsemorph.fitting.solve.problem import CLOSE, Model, Trial, is_slight
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import ARRIVAL, DM, TAU, rows

LOOK_AHEAD = 2
# Real tails are not quite exponential, so a component in one pays ten times BIC's 5 ln(samples).
_IN_TAIL = 50


def filled(contest: Contest, model: Model) -> Model:
    """Add components up to the number asked for. Lists then apply in order of arrival."""
    wanted = contest.options.components or 0
    if model.components >= wanted:
        return model
    problem, coarse = contest.problem, contest.coarse
    single = {name: v for name, v in contest.options.fix.items() if len(v) == 1}
    bounds = {name: v for name, v in contest.options.bounds.items() if len(v) == 1}
    loose = replace(coarse, options=replace(contest.options, fix=single, bounds=bounds))
    while model.components < wanted:
        starts = [contest.anchored(start) for start in starting.with_one_more(loose, model)]
        model = best_of(loose, starts).model
    theta = model.theta.copy()
    rows(theta)[:] = rows(theta)[np.argsort(rows(theta)[:, ARRIVAL])]
    lists = tuple(name for name, values in problem.guess.items() if len(values) > 1)
    if model.spectrum != "rpl":
        lists = tuple(name for name in lists if name not in par.SPECTRAL)
    return contest.explore([replace(model, theta=starting.overlay(problem, theta, lists))]).model


def grown(contest: Contest, trial: Trial) -> Trial:
    """Add components while they pay, then drop those that no longer do.

    Real pulses are not sums of Gaussians and real noise is not white, so BIC alone goes on
    adding components that fit ripples, or slight ones that only trade against DM and τ.
    From such a step on, the last sound model is `settled`. It stands unless the steps lead
    to a sound or a complete description; the richer models show how far the answer can move.
    """
    if contest.options.components:
        return trial
    settled, patience = None, LOOK_AHEAD
    while trial.model.components < MAX_COMPONENTS:
        richer = _with_one_more(contest, trial)
        if richer is None:
            break
        slight = is_slight(trial.signal, richer.signal)
        sound = contest.prefers(settled or trial, richer)
        if slight and not sound and settled is None:
            break
        if sound and not slight:
            settled, patience = None, LOOK_AHEAD
        elif settled is None and (not sound or _moves_the_answer(trial, richer)):
            settled = trial
        elif settled and (patience := patience - slight) < 0:
            return pruned(contest, settled)
        trial = richer
    return pruned(contest, settled if settled and not completes(contest, settled, trial) else trial)


def _with_one_more(contest: Contest, trial: Trial) -> Trial | None:
    """The best model with another component, if that pays in white noise."""
    before = contest.explore([trial.model])
    after = contest.explore(starting.with_one_more(contest.coarse, before.model))
    promising = before.chi2 - after.chi2 > 2 * np.log(contest.problem.data.size)
    richer = contest.polish(after.model, CLOSE if promising else GLANCE)
    pays = contest.prefers(trial, richer, white=True)
    return richer if pays and _is_pulse(contest, before, after) else None


def _is_pulse(contest: Contest, before: Trial, after: Trial) -> bool:
    """Whether a component added on the coarse data is structure in time, and astronomical."""
    drop = before.sums.solution[:, 0] - after.sums.solution[:, 0]
    if narrow_interference(contest.coarse, after.model, drop).any():
        return False
    if before.model.spectrum != "rpl" or len(contest.coarse.grid.freq) <= 3:
        return True
    # Free gains take up any bump in the spectrum, so a real component must improve on them.
    bumpy = contest.explore([contest.convert(before.model, "gain")])
    both = contest.explore([contest.convert(after.model, "gain")])
    best = min(both.chi2, after.chi2 - bumpy.amplitudes)
    return bumpy.chi2 - best > 2 * np.log(contest.problem.data.size)


def completes(contest: Contest, simple: Trial, rich: Trial) -> bool:
    """Whether `rich` leaves only noise, and by more than a tail's true shape could explain."""
    residual = contest.problem.residual(rich.model)
    if misfit(residual, rich.theta[DM]) > 1:
        return False
    in_tail = 3 * estimate_errors(rich).sigma[TAU] < rich.theta[TAU] < simple.theta[TAU]
    price = _IN_TAIL * np.log(contest.problem.data.size) * rich.temperature
    return not in_tail or simple.chi2 - rich.chi2 > price


def pruned(contest: Contest, trial: Trial) -> Trial:
    while trial.model.components > 2:
        full = contest.explore([trial.model])
        each, theta = rows(full.theta), full.theta
        fewer = [np.append(theta[:4], np.delete(each, i, axis=0)) for i in range(len(each))]
        best = contest.explore([replace(full.model, theta=theta) for theta in fewer])
        if best.chi2 - full.chi2 > 20 * np.log(contest.problem.data.size) * trial.temperature:
            break
        simpler = contest.polish(best.model)
        if contest.prefers(simpler, trial):
            break
        trial = simpler
    return trial


def _moves_the_answer(simple: Trial, rich: Trial) -> bool:
    """Whether DM or τ changes by more than two errors, or its error doubles."""
    before, after = (estimate_errors(trial).sigma[[DM, TAU]] for trial in (simple, rich))
    moved = np.abs(rich.theta[[DM, TAU]] - simple.theta[[DM, TAU]])
    return bool(((moved > 2 * before) | (after > 2 * before)).any())
