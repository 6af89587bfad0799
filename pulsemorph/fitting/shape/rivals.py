"""Other answers for a pulse of known shape. Its errors must reach each that fits nearly as well."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect.candidate import Rival
from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.shape.shared import SharedShape
from pulsemorph.fitting.solve.problem import IN_PLACE, FittedModel, Problem
from pulsemorph.model.engines.propagation import levers
from pulsemorph.model.pulse import PulseModel

_TAU, _INDEX = "scattering_timescale", "scattering_index"
_TILTS = np.arange(10.0)[::-1]  # across the band, in widths of the pulse
OTHER_MODE = "The pulse's extra tail is the same at all frequencies, so it is a change of shape."
MODE_OR_TAIL = "The pulse has an extra tail, but it may be a change of shape and not scattering."


def lopsided_rival(
    problem: Problem, fitted: FittedModel, errors: Errors, shape: SharedShape
) -> Rival | None:
    """A pulse whose extra tail is the same at all frequencies, as that of a second mode is.

    None unless τ stands above the shape's own, and there are channels to compare.
    """
    model, centre = fitted.model, problem.full_grid.centre
    if not errors.is_fitted(_TAU) or errors.at_limit or _INDEX in problem.held:
        return None
    own = shape.tau_at(centre) / model.tau_factor(centre)
    if model.tau - own <= POLICY.quiet_errors * errors[_TAU]:
        return None
    # The power law that has the slope of the shape's own tail plus a constant one.
    rival = at_another_index(problem, fitted, model[_INDEX] * own / model.tau, centre)
    # Scattering is the likelier cause beforehand, so it has a head start.
    loss = rival.chi2 - fitted.chi2 + POLICY.achromatic_tail
    return Rival(rival.model.set(scattering_timescale=own), loss)


def at_another_index(
    problem: Problem, fitted: FittedModel, index: float, centre: float
) -> FittedModel:
    """Fitted again with the scattering index held there, from the same τ at `centre`."""
    model = fitted.model
    start = model.set(scattering_index=index)
    tau = model.tau * model.tau_factor(centre) / start.tau_factor(centre)
    start = start.set(scattering_timescale=tau)
    parameters = replace(fitted.parameters.holding(_INDEX), base=start.theta)
    return problem.using(fitted.term.likelihood).solve(start, IN_PLACE, parameters)


def other_dms(fitted: FittedModel, errors: Errors) -> list[Rival]:
    """DMs beyond the errors, from far to near, for a pulse that stays in its brightest scintle.

    Noise in the dark channels can hold the DM as firmly as a faint scintle does.
    """
    model, pulse, grid = fitted.model, fitted.pulse, fitted.pulse.grid
    if not (errors.is_fitted("dm") and pulse.has_gains and fitted.snr < POLICY.one_minimum_snr):
        return []
    if pulse.prior.variance.sum() < POLICY.few_scintles * fitted.signal:
        return []
    signal, lever = np.cumsum(pulse.amplitudes**2), levers(model, grid, model.entries("dm"))[0, 0]
    pivot = lever[np.searchsorted(signal, signal[-1] / 2)]
    steps = POLICY.significant_errors * errors["dm"] + _TILTS * pulse.width / grid.sweep_per_dm
    rivals = []
    for step in np.outer(steps[np.isfinite(steps)], [-1, 1]).ravel():
        trial = model.set(dm=model.dm + step).delayed(-pivot * step)
        loss = max(fitted.term.chi2(trial) - fitted.chi2, 0)
        # Gains that fit fresh noise add this variance to the loss, which is discounted for that.
        fresh = -np.expm1(-(((lever - pivot) * step / pulse.width) ** 2))
        variance = 4 * pulse.prior.freedom**2 @ fresh
        rivals.append(
            Rival(trial, loss**2 / variance if loss < variance / 2 else loss - variance / 4)
        )
    return rivals


def judged_again(
    problem: Problem, model: PulseModel, rivals: list[Rival]
) -> tuple[PulseModel, list[Rival]]:
    """The best answer and its rivals, in a problem that knows more."""
    if not rivals:
        return model, rivals
    fits = (problem.solve(each, IN_PLACE) for each in (model, *(each.model for each in rivals)))
    best, *others = sorted(fits, key=lambda each: each.chi2)
    return best.model, [Rival(each.model, each.chi2 - best.chi2) for each in others]


def reaching(errors: Errors, rivals: Iterable[Rival], period: float) -> Errors:
    """So wide that a rival which loses n² in χ² lies within n errors, for n from 1 to 3."""
    model = errors.model
    judged, tau = model.mask("dm", _TAU), model.place(_TAU)
    for rival in rivals:
        if rival.loss > POLICY.significant_errors**2:
            continue
        gap = model.set(dm=rival.model.dm, scattering_timescale=rival.model.tau).theta - model.theta
        delay = (rival.model["arrival_time"] - model["arrival_time"])[model.shape.anchor]
        gap[model.place("arrival_time")] = (delay + period / 2) % period - period / 2
        gap *= errors.fitted
        away = np.max(np.abs(gap[judged]) / (errors.sigma[judged] + 1e-100)) ** 2
        if away <= (allowed := max(rival.loss, 1)):
            continue
        errors = replace(
            errors, covariance=errors.covariance + np.outer(gap, gap) * (1 / allowed - 1 / away)
        )
        if errors.is_fitted(_TAU) and model.tau < POLICY.significant_errors * errors[_TAU]:
            step = POLICY.upper_limit * errors.covariance[tau] / errors[_TAU]
            limits = errors.at_limit or model, model.with_theta(model.theta + step)
            errors = replace(errors, at_limit=max(limits, key=lambda each: each.tau))
    return errors
