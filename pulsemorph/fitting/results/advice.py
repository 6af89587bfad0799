"""What a richer model than the one asked for would gain."""

import numpy as np

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.select.tail import TailVerdict
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import ROUGH, FittedModel
from pulsemorph.model.laws.optional import laws_for
from pulsemorph.model.pulse import PulseModel

_MOST_COMPONENTS = 8


def tail_advice(verdict: TailVerdict, options: Options, model: PulseModel) -> list[str]:
    advice = []
    if verdict.has_tail and not verdict.lengthens:
        advice.append(
            "The pulse has a tail, but it does not plainly lengthen at lower frequencies, so it "
            "may be the pulse's own shape. If you know it to be scattering, quote "
            "scattering_timescale from a fit with scattering=True."
        )
    if (index := verdict.better_index) and "scattering_index" not in options.free:
        advice.append(
            f"The data prefer a scattering index of {index[0]:.2f} +/- {index[1]:.2f}. "
            'Try free=["scattering_index"].'
        )
    if (other := verdict.better_screen) and (screen := other.model.screen) != model.screen:
        advice.append(f'The data prefer another scattering screen. Try screen="{screen.name}".')
    return advice


def sub_burst_advice(alike: list[FittedModel], model: PulseModel) -> str:
    other = max((each.model for each in alike), key=lambda each: abs(each.dm - model.dm))
    return (
        f"{other.components} component(s) at DM {other.dm:.6g} fit about as well, since sub-bursts "
        "that drift look like dispersion. The total error spans both. See also structure_dm()."
    )


def component_dm_advice(problem: SampleProblem, fitted: FittedModel) -> list[str]:
    """Further components can make up for a wrong DM, so the brightest few are tried alone too."""
    model, count = fitted.model, fitted.model.components
    if model.rigid or model.extra_laws or not 1 < count <= _MOST_COMPONENTS or problem.held:
        return []
    coarse = problem.coarsened(model.dm)[0]
    needed = max(
        (POLICY.component_dm + count) * fitted.chi2_inflation, POLICY.least_share * fitted.signal
    )
    advice = ['The components may differ in DM. Try free=["component_dm"].']
    if _fall_with_own_dms(coarse, model) > needed:
        return advice
    if problem.options.components or model.spectrum.free_amplitudes:
        return []
    brightest = np.argsort(-np.exp(model.log_spectra(coarse.grid.freq)).sum(axis=1))
    for fewer in range(2, min(count, 4)):
        simpler = coarse.solve(model.only(brightest[:fewer]), ROUGH)
        lost = simpler.chi2 - coarse.value(model).chi2
        if _fall_with_own_dms(coarse, simpler.model) > max(needed, POLICY.explained_by_dm * lost):
            return advice
    return []


def _fall_with_own_dms(coarse: SampleProblem, model: PulseModel) -> float:
    """How far χ² would fall, as its slope along each component's own DM predicts."""
    wider = model.with_parts(extra_laws=laws_for({}, ["component_dm"]))
    free = coarse.free_parameters(wider).free
    sums = coarse.slopes(wider, entries := free | wider.mask("component_dm"))
    scale = (sums.gauss_newton.diagonal() + 1e-300) ** -0.5
    score, matrix = sums.score * scale, sums.gauss_newton * scale * scale[:, None]

    def fall(used: np.ndarray) -> float:
        inverse = np.linalg.pinv(matrix[np.ix_(used, used)], 1e-10, hermitian=True)
        return float(score[used] @ inverse @ score[used])

    return fall(np.ones(len(score), bool)) - fall(free[entries])
