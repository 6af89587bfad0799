"""Telling a scattering tail from a folded pulse's own shape.

Models are compared on a few sub-bands, with priors on how pulsars evolve, and with χ² tempered so
that a model need be right only to a few percent. Scattering must beat two rivals: the best model
with no tail, and the best whose tail is the same at all frequencies.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.select.evolution import MildEvolution
from pulsemorph.fitting.select.ladder import Ladder
from pulsemorph.fitting.select.scattering import without_scattering
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.problem import FittedModel
from pulsemorph.model.laws import GAIN
from pulsemorph.model.laws.optional import laws_for
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import SCREENS

_TAU, _INDEX = "scattering_timescale", "scattering_index"


@dataclass(frozen=True, eq=False)
class TailContest:
    bands: HarmonicProblem  # a few sub-bands in their true noise, with the user's options
    start: PulseModel  # with a gain in each channel
    least_temperature: float = 1.0  # for correlated noise that `bands` leave out
    most: int = POLICY.most_components

    def temperature(self, snr: float = POLICY.tempered_snr) -> float:
        return max(self._signal / snr**2, self.least_temperature)

    @property
    def centre(self) -> float:
        return self.bands.full_grid.centre

    @property
    def index(self) -> float:
        """The scattering index that the user holds or expects."""
        return float(self.bands.guess.get(_INDEX, [PulseModel.blank(1.0)[_INDEX]])[0])

    def tau_of(self, model: PulseModel) -> float:
        """In the middle of the band, where it hardly depends on the index."""
        return float(model.tau * model.tau_factor(self.centre))

    @property
    def asks_for_tail(self) -> bool:
        return self.bands.options.asks_for_tail

    @cached_property
    def tail(self) -> FittedModel:
        """The best model of the kind that the options allow, with a tail if it may have one."""
        if not self.asks_for_tail:
            return self._first_tail
        # A rival may have found a better set of components.
        ladder, first = self._ladder(), self._first_tail
        rivals = [
            each
            for each in (self.lopsided, self.no_tail)
            if ladder.score(each) < ladder.score(first) + ladder.price
        ]
        if not rivals:
            return first
        again = ladder.best(*(self._with_tail(each.model) for each in rivals))
        return min(first, ladder.pruned(again), key=ladder.score)

    @cached_property
    def lopsided(self) -> FittedModel:
        """The best model whose tail is the same at all frequencies."""
        return self._as_rival(self._ladder(scattering_index=0.0), self._flattened(self._first_tail))

    @cached_property
    def no_tail(self) -> FittedModel:
        ladder, starts = self._ladder(), []
        for each in self._first_tail, self.lopsided:
            starts += without_scattering(self.bands, each.model)[-1:]
        return self._as_rival(ladder, ladder.best(*starts))

    @cached_property
    def margins(self) -> tuple[float, float]:
        """By how much scattering beats no tail, and a lopsided pulse."""
        score, inflation = self._ladder().score, self.tail.chi2_inflation
        lopsided = self.lopsided
        if self.tail is not self._first_tail:
            # Components that the tail has gained from a rival may serve a lopsided pulse as well.
            lopsided = min(lopsided, self._flattened(self.tail), key=score)
        first, second = (
            (score(each) - score(self.tail)) / inflation for each in (self.no_tail, lopsided)
        )
        return first, second

    def verdict(self, leaves_noise: bool = False) -> "TailVerdict":
        """If a few Gaussians leave only noise, the margins are not tempered.

        If not, a tail must also change the pulse by more than its evolution across the band could.
        """
        if not self.asks_for_tail or not self.tail.model.tau:
            return TailVerdict(self, False, False)
        first, second = self.margins
        if leaves_noise:
            first, second = np.array(self.margins) * self.temperature() / self.least_temperature
        else:
            freq = self.bands.full_grid.freq
            extent = min(np.log(freq.max() / freq.min()) / POLICY.wide_band, 1)
            first -= POLICY.tail_accuracy**2 * extent * self.tail.signal
        # One who holds the index at 0 asks for just such a tail as the second rival has.
        lengthens = second > POLICY.lopsided or not self.index
        return TailVerdict(self, bool(first > POLICY.scattering), bool(lengthens))

    @cached_property
    def family(self) -> list[FittedModel]:
        """The best models with a tail, at each accuracy that is asked of them."""
        models, fitted = [self.tail], self.tail
        for snr in POLICY.family_snrs:
            ladder = self._ladder(snr)
            if snr < POLICY.tempered_snr and self.temperature(snr) > self.temperature():
                models.append(ladder.pruned(ladder.best(self.tail.model)))
            elif self.temperature(snr) < self.temperature(snr / 2):
                models.append(fitted := ladder.climbed(ladder.best(fitted.model), self.most))
        return models

    @cached_property
    def other_screens(self) -> list[tuple[FittedModel, float]]:
        """The best model behind each other screen, and by how much it is better."""
        ladder, model, fits = self._ladder(), self.tail.model, []
        for screen in (each for each in SCREENS.values() if each != model.screen):
            fitted = ladder.best(model.under(screen))
            fits.append(
                ladder.pruned(fitted) if fitted.chi2 < self.tail.chi2 + ladder.price else fitted
            )
        return [
            (each, (ladder.score(self.tail) - ladder.score(each)) / each.chi2_inflation)
            for each in fits
        ]

    @cached_property
    def _signal(self) -> float:
        return self.bands.data.null_chi2 - self.bands.value(self.start).chi2

    @cached_property
    def _first_tail(self) -> FittedModel:
        ladder = self._ladder()
        fitted = ladder.best(self._with_tail(self.start))
        return ladder.climbed(fitted, self.most)

    def _flattened(self, fitted: FittedModel) -> FittedModel:
        """Its components, fitted behind a tail that is the same at all frequencies."""
        tau = max(self.tau_of(fitted.model), 0.3 * fitted.model["burst_width"].min())
        start = fitted.model.set(scattering_timescale=tau, scattering_index=0)
        return self._ladder(scattering_index=0.0).best(start)

    def _as_rival(self, ladder: Ladder, fitted: FittedModel) -> FittedModel:
        """One that is far behind does not climb, since a few components would not do."""
        most = self._first_tail.model.components + POLICY.more_for_a_rival
        if fitted.chi2 - self._first_tail.chi2 > POLICY.hopeless_rival * fitted.signal:
            return fitted
        climbed = ladder.climbed(fitted, most)
        return ladder.pruned(fitted) if climbed is fitted else climbed

    def _with_tail(self, model: PulseModel) -> PulseModel:
        """With the same tail in the middle of the band, but not 0, where a descent may stick."""
        scattered = self.bands.options.scattering is not False
        tau = scattered * max(self.tau_of(model), 0.2 * model["burst_width"].min())
        model = model.with_parts(spectrum=GAIN, extra_laws=laws_for({}, ["width_index"]))
        model = replace(model.set(scattering_index=self.index), scattered=scattered, loose=True)
        return model.set(scattering_timescale=tau / model.tau_factor(self.centre))

    def _ladder(self, snr: float = POLICY.tempered_snr, **fix: float) -> Ladder:
        bands = self.bands
        free = ("width_index", *[_INDEX] * self.asks_for_tail)
        index = fix.get(_INDEX, self.index)
        # A tail of many turns would integrate any broad pulse out of its derivative.
        longest = bands.grid.span * (bands.ref_freq / self.centre) ** index
        bounds = {_TAU: np.array([[0, longest]]), **bands.options.bounds}
        options = replace(bands.options, free=free, bounds=bounds)
        prior = MildEvolution(scattering_index=index)
        tempered = bands.in_noise(bands.data.noise_model.times(self.temperature(snr)))
        return Ladder(replace(tempered, options=options, prior=prior).fixing(**fix))


@dataclass(frozen=True, eq=False)
class TailVerdict:
    contest: TailContest
    has_tail: bool  # whether scattering beats the best model with no tail
    lengthens: bool  # whether it beats the best whose tail is the same at all frequencies

    @property
    def detected(self) -> bool:
        return self.has_tail and self.lengthens

    @property
    def better_index(self) -> tuple[float, float] | None:
        """And its error, if the data reject the expected one."""
        tail = self.contest.tail
        if not self.detected or not (errors := estimate_errors(tail)).is_fitted(_INDEX):
            return None
        index, error = tail.model[_INDEX], errors[_INDEX]
        is_rejected = abs(index - self.contest.index) > POLICY.significant_errors * error
        return (index, error) if is_rejected else None

    @property
    def better_screen(self) -> FittedModel | None:
        if not self.detected:
            return None
        best, gain = max(self.contest.other_screens, key=lambda pair: pair[1])
        return best if gain > POLICY.other_screen else None
