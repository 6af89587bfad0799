"""A last look at a fit, for whatever its user must know before quoting it."""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.detect.detection import is_undispersed
from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.misfit import leaves_noise, misfit_ratio, reduced_chi2
from pulsemorph.fitting.search.sanity import unit_warnings
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import FittedModel, Problem

MARGINAL = "The detection is marginal: real noise can mimic it, and errors are rough."
_IMPERFECT = (
    "The model is imperfect or interference remains. Look at the plot, and quote the total errors."
)
_UNLIKE_THE_SHAPE = (
    "The pulse differs from the shape or interference remains, so the errors are too small."
)


@dataclass(frozen=True)
class Review:
    residuals_are_noise: bool
    spreads: tuple[float, float]  # of DM and τ
    warnings: list[str]


def review(
    problem: Problem,
    fitted: FittedModel,
    errors: Errors,
    tried: list[FittedModel],
    labels: list[str],
) -> Review:
    """`labels` names the entries of θ."""
    residual_warnings = _residual_warnings(problem, fitted)
    clean = not residual_warnings
    spreads = _spreads(problem, fitted, tried, clean)
    warnings = [
        *problem.notes,
        *unit_warnings(problem.full_grid, problem.ref_freq, problem.guess),
        *_parameter_warnings(problem, errors, labels),
    ]
    warnings += [*_band_warnings(problem, fitted), *residual_warnings]
    if fitted.signal < POLICY.marginal_snr**2:
        warnings.append(MARGINAL)
    narrowest = fitted.model["burst_width"][errors.is_fitted("burst_width")].min(initial=np.inf)
    if narrowest < POLICY.unresolved * problem.grid.step:
        warnings.append(
            "A component is narrower than a sample, so its width and arrival are rough."
        )
    if is_undispersed(problem, fitted):
        warnings.append("The DM is near 0 and far from the data's own. This may be interference.")
    if not fitted.converged:
        warnings.insert(0, "The fit did not converge. Try fewer components, or a guess.")
    if problem.options.components is None and fitted.model.components == POLICY.most_components:
        warnings.append(
            f"The search for components stopped at its cap of {POLICY.most_components}."
        )
    if "scattering_index" in problem.options.free and not fitted.model.scattered:
        warnings.append("scattering_index was not fitted, because no scattering was detected.")
    return Review(clean, spreads, warnings)


def _parameter_warnings(problem: Problem, errors: Errors, labels: list[str]) -> list[str]:
    def names(which: np.ndarray) -> str:
        return ", ".join(np.array(labels)[which & errors.fitted])

    warnings = []
    model, parameters, options = errors.model, errors.model.parameters, problem.options
    held = [name for name in problem.held if name in parameters and name not in options.fix]
    held = [name for name in held if parameters[name].shared or not model.rigid]
    if held := [name for name in held if name in options.free or not parameters[name].on_request]:
        warnings.append(
            f"Held fixed, because {len(problem.full_grid.freq)} channel(s) cannot constrain "
            f"them: {', '.join(held)}."
        )
    if unconstrained := names(errors.unconstrained):
        warnings.append(f"The data do not constrain {unconstrained}: the error is infinite.")
    # A rigid pulse keeps τ free whatever it comes to, and its errors allow for the bound at 0.
    expected = model.mask("scattering_timescale") & (model.rigid and not model.tau)
    if bounded := names(errors.at_bound & ~expected):
        warnings.append(f"At a bound, so a limit and not a measurement: {bounded}.")
    if errors.widened > 1:
        warnings.append(
            f"chi2 is flatter than its Hessian says, so the error of dm was widened "
            f"{errors.widened:.1f} times. A scan gives the intervals."
        )
    if not errors.hessian_positive:
        warnings.append("The Hessian is not positive definite; errors are Gauss-Newton estimates.")
    return warnings


def _band_warnings(problem: Problem, fitted: FittedModel) -> list[str]:
    if not isinstance(problem, SampleProblem):
        # Noise that the channels share leaves none of them a signal of its own.
        return []
    signal = (problem.data.null - fitted.sums.solution[:, 0])[problem.data.live]
    signal -= fitted.amplitudes / len(signal)
    width = max(len(signal) // 100, 2)
    running = np.cumsum(np.append(0, signal))
    if (
        len(signal) < 32
        or (running[width:] - running[:-width]).max() < POLICY.very_narrow_share * running[-1]
    ):
        return []
    return [f"Nearly all the signal is in {width} adjacent channels. It may be interference."]


def _residual_warnings(problem: Problem, fitted: FittedModel) -> list[str]:
    reduced, chance = reduced_chi2(problem, fitted)
    warnings = []
    if not leaves_noise(problem, fitted):
        excess = misfit_ratio(fitted)
        warnings.append(
            f"The residuals are not noise (reduced chi2 {reduced:.3g}; summed over band and time, "
            f"up to {max(excess, reduced):.3g} times its variance). "
            + (_UNLIKE_THE_SHAPE if fitted.model.rigid else _IMPERFECT)
        )
    elif reduced < POLICY.least_reduced_chi2 - chance and isinstance(problem, SampleProblem):
        warnings.append(
            f"The residuals are smaller than the noise (reduced chi2 {reduced:.3g}), so the "
            "errors are too large. If you gave a noise coordinate, check it."
        )
    return warnings


def _spreads(
    problem: Problem, fitted: FittedModel, tried: list[FittedModel], clean: bool
) -> tuple[float, float]:
    """How far DM and τ move among plausible models.

    If the best model leaves noise, those are the ones that BIC cannot tell from it. If not, no
    model is right, and any that explains nearly as much of the pulse is as good a description.
    """

    def plausible(other: FittedModel) -> bool:
        if other.model.spectrum != fitted.model.spectrum:
            return False
        # Many components describe a profile in many ways, none of them the true one.
        if (
            clean
            and fitted.model.components >= POLICY.few_components
            and other.chi2 < fitted.chi2 + POLICY.plausible_bic
        ):
            return True
        if clean:
            return problem.bic(other) < problem.bic(fitted) + POLICY.plausible_bic
        same_kind = other.model.scattered == fitted.model.scattered
        return other.chi2 < fitted.chi2 or (
            same_kind and POLICY.is_slight(other.signal, fitted.signal)
        )

    rivals = [other for other in tried if other is not fitted and plausible(other)]
    dm, tau = (
        max((abs(other.model[name] - fitted.model[name]) for other in rivals), default=0.0)
        for name in ("dm", "scattering_timescale")
    )
    return dm, tau
