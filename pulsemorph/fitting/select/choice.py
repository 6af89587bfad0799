"""From a detection to the final model: its spectrum, its components and its scattering."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect import starting
from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.options import MAX_COMPONENTS
from pulsemorph.fitting.select.components import completes, filled, grown, pruned
from pulsemorph.fitting.select.scattering import SCATTERING_THRESHOLD, without_scattering
from pulsemorph.fitting.select.selector import GLANCE, MODEL_ACCURACY, Contest, amplitude_price
from pulsemorph.fitting.solve.problem import FINAL, Model, Problem, Trial, is_slight
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import TAU


def choose(problem: Problem, detection: Detection) -> tuple[Trial, list[Trial]]:
    """The chosen model with its exact Hessian, and every kind of model that was tried."""
    contest, options = Contest(problem, detection.coarse), problem.options
    first = contest.convert(detection.trial.model, options.spectrum or "rpl")
    if set(options.free) & set(par.GLOBAL):
        first = replace(first, indices=True)
    if first is not detection.trial.model:
        first = contest.explore([first]).model
    model, goal = filled(contest, first), FINAL
    if None in (options.components, options.spectrum, options.scattering):
        trial = contest.polish(model)
        trial = (
            grown(contest, trial)
            if options.spectrum
            else _with_best_spectrum(contest, trial, first)
        )
        if options.scattering is None:
            trial = _with_or_without_scattering(contest, trial)
        model, goal = trial.model, replace(FINAL, warm=True)
    return contest.record(problem.solve(model, goal)), list(contest.tried.values())


def _with_best_spectrum(contest: Contest, smooth: Trial, first: Model) -> Trial:
    """A gain in each channel, unless running power laws do as well."""
    starts = []
    if first.components < smooth.model.components:
        # Components that were added under a power law may be bumps in the spectrum.
        starts.append(filled(contest, contest.explore([contest.convert(first, "gain")]).model))
    gain = _gain_instead(contest, smooth, *starts)
    if gain is None:
        richer = grown(contest, smooth)
        return richer if richer is smooth else _gain_instead(contest, richer) or richer
    gain = grown(contest, gain)
    # The gains have found the structure in time. See whether smooth spectra suit it after all.
    if gain.model.components > 1 and not gain.model.rigid:
        again = contest.polish(contest.explore([contest.convert(gain.model, "rpl")]).model)
        smooth = min(smooth, again, key=lambda trial: trial.chi2)
    extra = max(len(gain.point.x) - len(smooth.point.x), 0) * np.log(contest.problem.data.size)
    return gain if smooth.chi2 - gain.chi2 > amplitude_price(gain) + extra else smooth


def _gain_instead(contest: Contest, smooth: Trial, *starts: Model) -> Trial | None:
    if len(contest.problem.full_grid.freq) <= 3:
        return None
    model = contest.convert(smooth.model, "gain")
    if model.components > 1 and not model.rigid:
        model = contest.explore([model, *starts]).model
    gain = contest.polish(model, replace(GLANCE, passes=1))
    if smooth.chi2 - gain.chi2 < max(amplitude_price(gain), MODEL_ACCURACY**2 * gain.signal):
        return None
    return contest.polish(model)


def _with_or_without_scattering(contest: Contest, scattered: Trial) -> Trial:
    plain = contest.polish(
        contest.explore(without_scattering(contest.problem, scattered.model)).model
    )
    if not contest.prefers(plain, scattered, SCATTERING_THRESHOLD):
        return plain if scattered.theta[TAU] == 0 else pruned(contest, plain)
    if contest.options.components or plain.model.components == MAX_COMPONENTS:
        return scattered
    # A trailing component can pass for a tail.
    before = contest.explore([plain.model])
    after = contest.explore(starting.with_one_more(contest.coarse, before.model))
    rival = contest.polish(after.model, GLANCE)
    if rival.chi2 < scattered.chi2:
        rival = contest.polish(rival.model)
    if not contest.prefers(scattered, rival):
        return scattered
    # A bump in the spectrum may be what it has gained by, so compare under free gains too.
    if rival.model.spectrum == "rpl" and len(contest.coarse.grid.freq) > 3:
        tail, pair = (
            contest.explore([contest.convert(t.model, "gain")]) for t in (scattered, rival)
        )
        if pair.chi2 > tail.chi2:
            return scattered
    doubtful = is_slight(scattered.signal, rival.signal) and not completes(
        contest, scattered, rival
    )
    return scattered if doubtful else rival
