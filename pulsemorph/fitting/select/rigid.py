"""What is left to choose when the shape is known: the screen, the spectrum and whether τ stays."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.solve.problem import FittedModel, Problem
from pulsemorph.model.laws import RUNNING_POWER_LAW
from pulsemorph.model.laws.spectral import SpectralLaw
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import SCREENS, THIN


def choose_for_rigid(problem: Problem, found: PulseModel) -> tuple[FittedModel, list[FittedModel]]:
    """From where a search in harmonics has placed it. Also every model that was tried."""
    options = problem.options
    model = found.under(options.screen or THIN).with_parts(extra_laws=options.extra_laws)
    named = tuple(name for name in problem.guess if name not in ("dm", "scattering_timescale"))
    model = replace(model, scattered=options.scattering is not False, loose=True)
    best = problem.solve(starting.with_guess(problem, model, named), problem.final)
    tried = [best]
    if options.screen is None and best.model.tau:
        others = (screen for screen in SCREENS.values() if screen != THIN)
        tried += [_refitted(problem, best, best.model.under(screen)) for screen in others]
        best = min(tried, key=lambda each: each.chi2 - POLICY.other_screen * (each is tried[0]))
    if options.scattering is None and best.model.scattered:
        tried.append(plain := _refitted(problem, best, replace(best.model, scattered=False)))
        best = plain if plain.chi2 - best.chi2 < POLICY.scattering else best
    if (law := _smooth_law(problem, best)) is not None:
        start = starting.with_spectra(problem.rough_copy(best), best.model, law)
        tried.append(smooth := _refitted(problem, best, start))
        best = smooth if options.spectrum or smooth.chi2 < best.chi2 + _allowance(best) else best
    return best, tried


def _refitted(problem: Problem, like: FittedModel, model: PulseModel) -> FittedModel:
    """With the same prior on the gains, so that χ² can be compared."""
    return problem.using(like.term.likelihood).solve(model, problem.final)


def _smooth_law(problem: Problem, gains: FittedModel) -> SpectralLaw | None:
    """The one that was asked for. Left to choose, bright, steady Gaussians try one."""
    if (law := problem.options.spectrum) is not None:
        return None if law.free_amplitudes else law
    is_steady = gains.pulse.prior.variance.sum() < _allowance(gains)
    is_worth_it = is_steady and gains.snr > POLICY.usable_snr and not gains.model.shape.is_free_form
    return RUNNING_POWER_LAW if is_worth_it else None


def _allowance(gains: FittedModel) -> float:
    """How much further than usual noise alone may lower χ² through the channels' gains."""
    return float(POLICY.amplitude_sigmas * np.sqrt(2 * len(gains.pulse.amplitudes)))
