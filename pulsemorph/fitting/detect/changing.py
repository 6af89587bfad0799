"""Placing a pulse whose DM changes within its spectrum.

A tail can stand in for most of that smear, and χ² has a minimum for each of the two.
"""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect.candidate import Candidate, Rival, settled
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.problem import IN_PLACE, FittedModel
from pulsemorph.model.pulse import PulseModel

# The factors on the expected change from which fits start.
_WITH_THE_TAIL, _WITHOUT_IT = (0.1, 1, 2), (1, 2)
_MOST_STEPS = 8


def with_likeliest_dm_change(found: Candidate, own_tail: float) -> Candidate:
    """`own_tail` is the τ that the pulse usually has at the centre of the band."""
    model, change = found.model, found.model.dm_change
    assert change is not None
    small = found.problem.coarsened(model.dm)
    small = small.in_noise(small.noise_of(small.place(model).residual))
    usual = model.set(
        scattering_timescale=own_tail / model.tau_factor(found.problem.data.grid.centre)
    )
    starts = [replace(model, dm_change=change.scaled(factor)) for factor in _WITH_THE_TAIL]
    for factor in _WITHOUT_IT:
        start = replace(usual, dm_change=change.scaled(factor))
        starts.append(_refined(small, start, "scattering_timescale").model)
    best, *others = sorted((_refined(small, start) for start in starts), key=_cost)
    placed = settled(found.problem, found.problem.place(best.model), found.expected)
    return replace(
        placed,
        fitted=_refined(found.problem.around(placed.pulse), placed.model),
        rivals=tuple(Rival(each.model, _cost(each) - _cost(best)) for each in others),
    )


def _refined(problem: HarmonicProblem, model: PulseModel, *held: str) -> FittedModel:
    """Alternate between fitting the pulse and moving its change of DM."""
    fits = []
    for _ in range(_MOST_STEPS):
        fits.append(fitted := problem.solve_holding(model, IN_PLACE, *held))
        problem = problem.around(fitted.pulse)
        model = replace(fitted.model, dm_change=fitted.pulse.likelier_dm_change())
        moved = problem.place(model).scaled - fitted.pulse.scaled
        if np.vdot(moved, moved).real < 1:
            break
    return min(fits, key=_cost)


def _cost(fitted: FittedModel) -> float:
    """χ² less a constant, without the linear correction, which can promise a smear below none."""
    assert fitted.model.dm_change is not None
    return float(np.sum(np.square(fitted.model.dm_change.strayed)) - fitted.pulse.explained)
