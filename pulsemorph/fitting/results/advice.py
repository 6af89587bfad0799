"""What a richer model than the one asked for would gain."""

import numpy as np

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.problem import FittedModel, Problem
from pulsemorph.model.laws.optional import laws_for

_MOST_COMPONENTS = 6


def component_dm_advice(problem: Problem, fitted: FittedModel) -> list[str]:
    """From the slope of χ² along each component's own DM, which predicts how far it would fall."""
    model, count = fitted.model, fitted.model.components
    if model.rigid or model.extra_laws or not 1 < count <= _MOST_COMPONENTS or problem.held:
        return []
    coarse = problem.coarsened(model.dm)[0]
    wider = model.with_parts(extra_laws=laws_for({}, ["component_dm"]))
    free = coarse.free_parameters(wider).free
    sums = coarse.slopes(wider, entries := free | wider.mask("component_dm"))
    scale = (sums.gauss_newton.diagonal() + 1e-300) ** -0.5
    score, matrix = sums.score * scale, sums.gauss_newton * scale * scale[:, None]
    present = free[entries]
    fall = score @ np.linalg.pinv(matrix, 1e-10, hermitian=True) @ score
    fall -= (
        score[present] @ np.linalg.pinv(matrix[np.ix_(present, present)], 1e-10) @ score[present]
    )
    needed = max(
        (POLICY.component_dm + count) * fitted.chi2_inflation, POLICY.least_share * fitted.signal
    )
    if fall < needed:
        return []
    return ['The components may differ in DM. Try free=["component_dm"].']
