"""Fitting one spectrum whose shape is not known, with Gaussians."""

from dataclasses import dataclass, replace

from pulsemorph.fitting.errors.final import final_errors
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.prepare.preparation import Prepared, prepare
from pulsemorph.fitting.results.advice import component_dm_advice
from pulsemorph.fitting.results.outcome import Outcome
from pulsemorph.fitting.search.sanity import SmearingError
from pulsemorph.fitting.select.choice import Choice, choose
from pulsemorph.fitting.select.folded import choose_for_folded
from pulsemorph.fitting.select.smearing import Alternative
from pulsemorph.fitting.select.sub_bursts import choose_for_burst
from pulsemorph.fitting.solve.problem import FittedModel
from pulsemorph.fitting.spectrum import Spectrum, obstacle


@dataclass(frozen=True, eq=False)
class Attempt:
    prepared: Prepared
    choice: Choice | None  # None where there is no pulse

    @classmethod
    def of(
        cls, prepared: Prepared, forced: bool = False, most: int = POLICY.most_components
    ) -> "Attempt":
        """If it is `forced`, the best candidate is fitted whether or not it is a pulse."""
        problem, detection = prepared.problem, prepared.detection
        if not (forced or detection.found):
            return cls(prepared, None)
        if "scattering_index" in problem.held or detection.fitted.model.rigid:
            return cls(prepared, choose(problem, detection, most))
        if obstacle(problem.grid):
            return cls(prepared, choose_for_burst(problem, detection, most))
        return cls(prepared, choose_for_folded(prepared, most))

    @property
    def fitted(self) -> FittedModel | None:
        return self.choice.fitted if self.choice else None

    def outcome(self) -> Outcome:
        prepared, choice = self.prepared, self.choice
        if choice is None:
            return Outcome.of_no_pulse(
                prepared.spectrum, prepared.problem, prepared.detection.verdict
            )
        fitted = chosen = choice.fitted
        tried, prior = choice.tried, chosen.term.prior
        problem = prepared.final_problem(chosen.model)
        if problem is not prepared.problem:
            fitted = replace(problem, prior=prior).solve(chosen.model, problem.final)
        problem = replace(problem, prior=prior) if prior else problem
        fitted, errors = final_errors(problem, fitted)
        if fitted is not chosen:
            tried = [
                fitted if each is chosen else each.relative_to(chosen, fitted) for each in tried
            ]
        outcome = Outcome.of(prepared.spectrum, problem, fitted, errors, tried, choice)
        advice = component_dm_advice(prepared.problem, chosen) if prior is None else []
        return outcome.with_warnings(*advice).with_attrs(**prepared.attrs)


def fit_gaussians(spectrum: Spectrum, options: Options, serial: bool = False) -> Outcome:
    """With `serial`, without dask."""
    attempt, other = with_best_smearing(spectrum, options, serial)
    outcome = attempt.outcome()
    if other is None:
        return outcome
    outcome = outcome.with_warnings(other.note(spectrum.grid.dm_coherent))
    return outcome if other.is_given else outcome.with_values(dm_coherent_used=other.value)


def with_best_smearing(
    spectrum: Spectrum, options: Options, serial: bool
) -> tuple[Attempt, Alternative | None]:
    """And the other `dm_coherent`, if the data prefer it. It is used unless the user gave one."""

    def attempt(spectrum: Spectrum) -> Attempt:
        return Attempt.of(prepare(spectrum, options, serial))

    if (other := Alternative.of(spectrum.labelled)) is None:
        return attempt(spectrum), None
    changed = spectrum.smeared_at(other.value)
    try:
        own = attempt(spectrum)
    except SmearingError:
        if other.is_given:
            raise
        return attempt(changed), other
    if own.fitted is not None and not other.is_promising(own.prepared.detection):
        return own, None
    try:
        rival = attempt(changed)
    except SmearingError:
        return own, None
    if rival.fitted is None or (
        own.fitted is not None
        and not other.wins(
            (own.prepared.problem, own.fitted), (rival.prepared.problem, rival.fitted)
        )
    ):
        return own, None
    return (own if other.is_given else rival), other
