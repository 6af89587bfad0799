"""Choosing Gaussians for a folded pulse, whose own shape may pass for a tail, or hide one."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.prepare.preparation import Prepared
from pulsemorph.fitting.residuals.misfit import leaves_noise
from pulsemorph.fitting.select.choice import Choice, as_asked, choose
from pulsemorph.fitting.select.evolution import MildEvolution
from pulsemorph.fitting.select.scattering import without_scattering
from pulsemorph.fitting.select.selector import ModelSelector
from pulsemorph.fitting.select.tail import TailContest
from pulsemorph.fitting.solve.problem import CLOSE, FINAL
from pulsemorph.model.laws import GAIN
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import THIN


def choose_for_folded(prepared: Prepared, most: int) -> Choice:
    """Plain Gaussians if a few leave only noise, and else the winner of the contest."""
    problem, detection, options = prepared.problem, prepared.detection, prepared.problem.options
    if options.components:
        given = choose(problem, detection)
        if leaves_noise(problem, given.fitted):
            return given
        return replace(given, tail=_contest(prepared, most).verdict())
    contest, span = _contest(prepared, most), problem.grid.span
    if _is_simple(richest := contest.family[-1].model, span):
        few = min(richest.components + POLICY.few_components, most)
        plain = (choice := choose(problem, detection, few)).fitted
        is_right = leaves_noise(problem, plain) and _is_simple(plain.model, span)
        if is_right and (plain.model.tau or not contest.verdict().detected):
            return replace(choice, tail=contest.verdict(leaves_noise=True))
    return _winner(prepared, contest)


def are_separate(model: PulseModel, period: float) -> bool:
    """Whether no two components overlap, to make a lopsided pulse, or hide in each other's tail."""
    arrival = model["arrival_time"]
    reach = POLICY.overlap * model["burst_width"] + model.tau / 2
    gaps = np.abs((arrival - arrival[:, None] + period / 2) % period - period / 2)
    return bool(np.all((gaps > reach + reach[:, None]) | np.eye(len(arrival), dtype=bool)))


def _is_simple(model: PulseModel, period: float) -> bool:
    return model.components <= POLICY.few_components or are_separate(model, period)


def _contest(prepared: Prepared, most: int) -> TailContest:
    """In the real noise, and behind the best screen if that is left to choose."""
    options = prepared.problem.options
    shared = replace(options.for_any_shape(), ref_freq=prepared.problem.ref_freq)
    start = prepared.detection.with_gains.under(options.screen or THIN)
    contest = TailContest(prepared.in_subbands(shared, POLICY.tail_bands), start, most=most)
    if prepared.in_noise is None:
        richest = contest.family[-1].model
        shifted = richest.delayed(richest["burst_width"][0] / 2)
        redness = _selector(prepared).noise_between(shifted, richest)
        if redness > POLICY.nearly_white * contest.temperature():
            contest = replace(contest, least_temperature=redness)
    if options.screen is None and (better := contest.verdict().better_screen):
        return replace(contest, start=better.model)
    return contest


def _winner(prepared: Prepared, contest: TailContest) -> Choice:
    """Fitted to all the data, as the options ask, and with the prior at its tempered weight."""
    options, weight = prepared.problem.options, contest.temperature()
    verdict = contest.verdict()
    loses_tail = options.asks_for_tail and options.scattering is None and not verdict.detected
    model = _with_index_held(contest, (contest.no_tail if loses_tail else contest.tail).model)
    selector, law = _selector(prepared, MildEvolution(weight)), options.spectrum or GAIN
    goal = replace(FINAL, tolerance=FINAL.tolerance * weight, warm=True)
    start = selector.explore([as_asked(selector, model, model.screen, law)]).model
    tried = [selector.problem.solve(start, goal)]
    if model.components > 1:
        one = prepared.detection.fitted.model
        one = one if model.scattered else without_scattering(selector.problem, one)[-1]
        one = as_asked(selector, one, model.screen, law)
        tried.append(selector.polish(one, CLOSE))
    return Choice(tried[0], tried, verdict)


def _selector(prepared: Prepared, prior: MildEvolution | None = None) -> ModelSelector:
    problem, detection = prepared.problem, prepared.detection
    if prior is None:
        return ModelSelector(problem, detection.coarse, detection.is_train)
    return ModelSelector(replace(problem, prior=prior), replace(detection.coarse, prior=prior))


def _with_index_held(contest: TailContest, model: PulseModel) -> PulseModel:
    """With the same tail in the middle of the band, and widths that do not evolve."""
    held = model.with_parts(extra_laws=()).set(scattering_index=contest.index)
    tau = contest.tau_of(model) / held.tau_factor(contest.centre)
    return replace(held.set(scattering_timescale=tau), loose=False)
