"""How many components a pulse has, for one spectrum or for the shape that a track shares."""

from typing import Protocol, TypeVar

import numpy as np

from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.trust_region import Point
from pulsemorph.model.pulse import PulseModel


class Candidate(Protocol):
    """A model at its minimum. See `FittedModel`."""

    @property
    def model(self) -> PulseModel: ...
    @property
    def point(self) -> Point: ...
    @property
    def amplitudes(self) -> int: ...
    @property
    def signal(self) -> float: ...
    @property
    def chi2_inflation(self) -> float: ...


Fit = TypeVar("Fit", bound=Candidate)


class ComponentSearch(Protocol[Fit]):
    """What the selection needs to be able to do with the data."""

    samples: int

    def with_one_more(self, fitted: Fit) -> Fit | None:
        """The best model with another component, if that pays in white noise."""

    def with_one_fewer(self, fitted: Fit) -> Fit | None:
        """The best model without one of the components, unless each is plainly needed."""

    def noise_factor(self, simple: Fit, rich: Fit) -> float:
        """How much more than white noise the data have where the two models differ."""

    def leaves_noise(self, fitted: Fit) -> bool: ...

    def errors(self, fitted: Fit) -> Errors: ...


def improves(
    search: ComponentSearch[Fit],
    simple: Fit,
    rich: Fit,
    threshold: float | None = None,
    in_white_noise: bool = False,
) -> bool:
    """Whether χ² falls by `threshold`, or else by BIC's price, in units of the real noise."""
    if threshold is None:
        threshold = POLICY.parameter_price(len(rich.point.x) - len(simple.point.x), search.samples)
    fall, price = simple.point.chi2 - rich.point.chi2, threshold * rich.chi2_inflation
    fall -= POLICY.amplitude_price(rich.amplitudes - simple.amplitudes, rich.chi2_inflation)
    if fall < max(price, POLICY.model_accuracy**2 * rich.signal):
        return False
    return in_white_noise or fall > price * search.noise_factor(simple, rich)


def select_component_count(search: ComponentSearch[Fit], fitted: Fit) -> Fit:
    """Add components while they pay, then drop those that no longer do.

    Real pulses are not sums of Gaussians and real noise is not white, so BIC alone goes on
    adding components that fit ripples, or slight ones that only trade against DM and τ.
    From such a step on, the last sound model is `settled`. It stands unless the steps lead
    to a sound or a complete description; the richer models show how far the answer can move.
    """
    settled, patience = None, POLICY.look_ahead
    while fitted.model.components < POLICY.most_components:
        if (richer := search.with_one_more(fitted)) is None:
            break
        slight = POLICY.is_slight(fitted.signal, richer.signal)
        sound = improves(search, settled or fitted, richer)
        if slight and not sound and settled is None:
            break
        if sound and not slight:
            settled, patience = None, POLICY.look_ahead
        elif settled is None and (not sound or _moves_the_answer(search, fitted, richer)):
            settled = fitted
        elif settled and (patience := patience - slight) < 0:
            return without_needless(search, settled)
        fitted = richer
    if settled and not completes(search, settled, fitted):
        fitted = settled
    return without_needless(search, fitted)


def completes(search: ComponentSearch[Fit], simple: Fit, rich: Fit) -> bool:
    """Whether `rich` leaves only noise, and by more than a tail's true shape could explain."""
    if not search.leaves_noise(rich):
        return False
    least = POLICY.significant_errors * search.errors(rich)["scattering_timescale"]
    in_tail = least < rich.model.tau < simple.model.tau
    price = POLICY.tail_price * np.log(search.samples) * rich.chi2_inflation
    return not in_tail or simple.point.chi2 - rich.point.chi2 > price


def without_needless(search: ComponentSearch[Fit], fitted: Fit) -> Fit:
    while fitted.model.components > 2:
        simpler = search.with_one_fewer(fitted)
        if simpler is None or improves(search, simpler, fitted):
            break
        fitted = simpler
    return fitted


def _moves_the_answer(search: ComponentSearch[Fit], simple: Fit, rich: Fit) -> bool:
    before, after = search.errors(simple), search.errors(rich)
    return any(
        max(abs(rich.model[name] - simple.model[name]), after[name])
        > POLICY.answer_moves * before[name]
        for name in ("dm", "scattering_timescale")
    )
