"""Pulses that crowd the window, and so look like red noise to a search."""

from pulsemorph.fitting.detect.detection import Detection, is_plainly_dispersed
from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.samples import misfit
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import ROUGH, FittedModel
from pulsemorph.fitting.solve.several_starts import best_of


def is_crowd_of_pulses(detection: Detection) -> bool:
    """Whether a few components leave only white noise, and bear the marks of propagation."""
    coarse, fitted = detection.coarse, detection.fitted
    price = POLICY.promising_price * POLICY.parameter_price(1, coarse.data.size)
    while fitted.model.components < POLICY.most_in_a_crowd:
        richer = best_of(coarse, starting.with_one_more(coarse, fitted.model))
        if fitted.chi2 - richer.chi2 < price:
            break
        fitted = richer
    model = fitted.model
    if misfit(coarse.residual(model), model.dm) > 1:
        return False
    if _has_scattering_tails(coarse, fitted):
        return True
    if detection.is_interference or model.components > POLICY.few_components:
        return False
    has_dm = model.dm > POLICY.significant_errors * estimate_errors(fitted)["dm"]
    return has_dm and is_plainly_dispersed(coarse, model)


def _has_scattering_tails(coarse: SampleProblem, fitted: FittedModel) -> bool:
    """Whether the tails lengthen down the band. A lopsided ripple's are alike in every channel."""
    if not fitted.model.tau:
        return False
    alike = coarse.fixing(scattering_index=0).solve(fitted.model, ROUGH)
    return alike.chi2 - fitted.chi2 > POLICY.scattering
