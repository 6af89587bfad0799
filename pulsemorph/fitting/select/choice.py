"""From a detection to the final model: its spectrum, its components and its scattering."""

from dataclasses import dataclass, field, replace

import numpy as np

from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.select.components import (
    improves,
    select_component_count,
    without_needless,
)
from pulsemorph.fitting.select.scattering import without_scattering
from pulsemorph.fitting.select.selector import ModelSelector
from pulsemorph.fitting.select.tail import TailVerdict
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import FINAL, FIRST_LOOK, FittedModel
from pulsemorph.fitting.solve.several_starts import best_of
from pulsemorph.model.laws import GAIN, RUNNING_POWER_LAW
from pulsemorph.model.laws.optional import optional_parameters
from pulsemorph.model.laws.spectral import SpectralLaw
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import SCREENS, THIN
from pulsemorph.model.screens.base import Screen

_COSTLY_PASS = 2**17  # samples, from which one pass outweighs all the work on sub-bands


@dataclass(frozen=True, eq=False)
class Choice:
    fitted: FittedModel  # with its exact Hessian
    tried: list[FittedModel]  # the best of every kind of model
    tail: TailVerdict | None = None  # of a folded pulse whose Gaussians are in doubt
    alike: list[FittedModel] = field(default_factory=list)  # other trains that fit a burst as well


def choose(
    problem: SampleProblem, detection: Detection, most_components: int = POLICY.most_components
) -> Choice:
    if problem.options.screen is not None:
        return Choice(*_choose_under(problem.options.screen, problem, detection, most_components))
    best, tried = _choose_under(THIN, problem, detection, most_components)
    if not best.model.tau:
        return Choice(best, tried)
    price = POLICY.other_screen * best.chi2_inflation
    selector = ModelSelector(problem, detection.coarse)

    def promise(screen: Screen) -> float:
        return selector.explore([detection.fitted.model.under(screen)]).chi2

    for screen in sorted((each for each in SCREENS.values() if each != THIN), key=promise):
        # Enough components let any screen imitate another, so a rival gets no more than the leader.
        other, more = _choose_under(screen, problem, detection, best.model.components)
        tried += more
        if other.model.tau and problem.bic(other) < problem.bic(best) - price:
            best, price = other, 0.0
    return Choice(best, tried)


def _choose_under(
    screen: Screen,
    problem: SampleProblem,
    detection: Detection,
    most_components: int,
) -> tuple[FittedModel, list[FittedModel]]:
    options = problem.options
    # It bears only on how models are compared.
    is_train = options.has_choices and detection.is_train
    selector = ModelSelector(problem, detection.coarse, is_train, most_components)
    first = as_asked(
        selector, detection.fitted.model, screen, options.spectrum or RUNNING_POWER_LAW
    )
    model, goal = _with_requested_components(selector, first), FINAL
    if problem.data.size > _COSTLY_PASS and not model.spectrum.free_amplitudes:
        goal = replace(FINAL, warm=True, trusts_last_step=True)
    if options.has_choices:
        fitted = selector.polish(model)
        if options.spectrum:
            fitted = _with_best_count(selector, fitted)
        else:
            fitted = _with_best_spectrum(selector, fitted, first)
        if options.scattering is None:
            fitted = _with_or_without_scattering(selector, fitted)
        model, goal = fitted.model, replace(FINAL, warm=True)
    return selector.record(problem.solve(model, goal)), list(selector.tried.values())


def as_asked(
    selector: ModelSelector, start: PulseModel, screen: Screen, law: SpectralLaw
) -> PulseModel:
    """With these parts and the laws that the options name, fitted on sub-bands if it changed."""
    model, options = selector.with_spectrum(start, law), selector.options
    if screen != model.screen or options.extra_laws:
        model = model.under(screen).with_parts(extra_laws=options.extra_laws)
        model = starting.with_guess(selector.problem, model, tuple(optional_parameters()))
    if any(each.on_request and name in options.free for name, each in model.parameters.items()):
        model = replace(model, loose=True)
    return model if model is start else selector.explore([model]).model


def _with_requested_components(selector: ModelSelector, model: PulseModel) -> PulseModel:
    """Add components up to the number asked for. Lists then apply in order of arrival."""
    options, problem = selector.options, selector.problem
    if model.components >= (options.components or 0):
        return model
    single = {name: v for name, v in options.fix.items() if len(v) == 1}
    bounds = {name: v for name, v in options.bounds.items() if len(v) == 1}
    loose = replace(selector.coarse, options=replace(options, fix=single, bounds=bounds))
    while model.components < (options.components or 0):
        starts = [selector.anchored(start) for start in starting.with_one_more(loose, model)]
        model = best_of(loose, starts).model
    model = model.only(np.argsort(model["arrival_time"]))
    lists = tuple(
        name for name, v in problem.guess.items() if len(v) > 1 and model.stored_name(name) == name
    )
    return selector.explore([starting.with_guess(problem, model, lists)]).model


def _with_best_count(selector: ModelSelector, fitted: FittedModel) -> FittedModel:
    if selector.options.components:
        return fitted
    return select_component_count(
        selector, selector.grown_on_subbands(fitted), selector.most_components
    )


def _with_best_spectrum(
    selector: ModelSelector, smooth: FittedModel, first: PulseModel
) -> FittedModel:
    """A gain in each channel, unless running power laws do as well."""
    starts = []
    if first.components < smooth.model.components:
        # Components that were added under a power law may be bumps in the spectrum.
        with_gains = selector.explore([selector.with_spectrum(first, GAIN)]).model
        starts.append(_with_requested_components(selector, with_gains))
    if (gains := _gains_instead(selector, smooth, *starts)) is None:
        richer = _with_best_count(selector, smooth)
        return richer if richer is smooth else _gains_instead(selector, richer) or richer
    gains = _with_best_count(selector, gains)
    # The gains have found the structure in time. See whether smooth spectra suit it after all.
    if gains.model.components > 1 and not gains.model.rigid:
        again = selector.explore([selector.with_spectrum(gains.model, RUNNING_POWER_LAW)])
        allowance = POLICY.amplitude_price(gains.amplitudes, gains.chi2_inflation)
        smooth = min(
            smooth, selector.challenge(again.model, gains, allowance), key=lambda each: each.chi2
        )
    price = POLICY.amplitude_price(gains.amplitudes, gains.chi2_inflation)
    price += POLICY.parameter_price(
        max(len(gains.point.x) - len(smooth.point.x), 0), selector.samples
    )
    return gains if smooth.chi2 - gains.chi2 > price else smooth


def _gains_instead(
    selector: ModelSelector, smooth: FittedModel, *starts: PulseModel
) -> FittedModel | None:
    if len(selector.problem.full_grid.freq) <= 3:
        return None
    model = selector.with_spectrum(smooth.model, GAIN)
    if model.components > 1 and not model.rigid:
        model = selector.explore([model, *starts]).model
    gains = selector.polish(model, replace(FIRST_LOOK, passes=1))
    price = POLICY.amplitude_price(gains.amplitudes, gains.chi2_inflation)
    if smooth.chi2 - gains.chi2 < max(price, POLICY.model_accuracy**2 * gains.signal):
        return None
    return selector.polish(model)


def _with_or_without_scattering(selector: ModelSelector, scattered: FittedModel) -> FittedModel:
    starts = without_scattering(selector.problem, scattered.model)
    plain = selector.challenge(selector.explore(starts).model, scattered)
    if not improves(selector, plain, scattered, POLICY.scattering):
        return plain if scattered.model.tau == 0 else without_needless(selector, plain)
    if selector.options.components or plain.model.components >= selector.most_components:
        return scattered
    # A trailing component can pass for a tail.
    before = selector.explore([plain.model])
    after = selector.explore(starting.with_one_more(selector.coarse, before.model))
    rival = selector.polish(after.model, selector.first_look)
    if rival.chi2 < scattered.chi2:
        rival = selector.polish(rival.model)
    if not improves(selector, scattered, rival):
        return scattered
    # A bump in the spectrum may be what it has gained by, so compare under free gains too.
    if not rival.model.spectrum.free_amplitudes and len(selector.coarse.grid.freq) > 3:
        tail, pair = (
            selector.explore([selector.with_spectrum(each.model, GAIN)])
            for each in (scattered, rival)
        )
        if pair.chi2 > tail.chi2:
            return scattered
    return rival
