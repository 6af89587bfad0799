"""Fitting one kind of model from several starts, on sub-bands."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import ROUGH, FittedModel, Problem
from pulsemorph.model.pulse import PulseModel

_FIRST_PASSES = replace(ROUGH, passes=6)
# Many components make each pass costly, and fit about equally well in many ways.
_MANY, _FIRST_PASSES_OF_MANY = 5, replace(ROUGH, passes=3)


def best_of(
    problem: Problem, models: list[PulseModel], best: FittedModel | None = None
) -> FittedModel:
    """Solve each model, and keep the lowest χ². Laggards are dropped after a few passes."""
    if best is None and len(models) == 1:
        return problem.solve(models[0], ROUGH)
    many = models[0].components >= _MANY if models else False
    goal = _FIRST_PASSES_OF_MANY if many else _FIRST_PASSES
    begun = [problem.solve(model, goal) for model in models] + ([best] if best else [])
    leader, *others = sorted(begun, key=lambda each: np.nan_to_num(each.chi2, nan=np.inf))
    # One that is level with the leader has most likely reached the same place.
    reach = 10 + 0.05 * leader.signal
    close = [each for each in others if 1 < each.chi2 - leader.chi2 < reach and not each.converged]
    finished = [
        each if each.converged else problem.solve(each.model, ROUGH)
        for each in (leader, *close[: 0 if many else 2])
    ]
    return min(finished, key=lambda each: each.chi2)


def realigned(problem: SampleProblem, coarse: SampleProblem, model: PulseModel) -> SampleProblem:
    """`coarse`, or a new one if the DM has moved enough to smear its sub-bands."""
    if coarse is problem:
        return coarse
    smear = abs(model.dm - coarse.aligned_dm) * coarse.grid.sweep_per_dm / len(coarse.grid.freq)
    width = np.hypot(model["burst_width"].min(), coarse.grid.step / 3)
    smeared = smear > max(0.1 * width, 0.11 * coarse.grid.step)
    return problem.coarsened(model.dm)[0] if smeared else coarse
