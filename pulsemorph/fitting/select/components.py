"""How many components a pulse has, for one spectrum or for the shape that a track shares."""

from typing import Protocol, TypeVar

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


def improves(
    search: ComponentSearch[Fit],
    simple: Fit,
    rich: Fit,
    threshold: float | None = None,
    in_white_noise: bool = False,
) -> bool:
    """Whether χ² falls by `threshold`, or else by BIC's price, in units of the real noise."""
    least = POLICY.model_accuracy**2 if threshold else POLICY.least_share
    if threshold is None:
        threshold = POLICY.parameter_price(len(rich.point.x) - len(simple.point.x), search.samples)
    fall, price = simple.point.chi2 - rich.point.chi2, threshold * rich.chi2_inflation
    fall -= POLICY.amplitude_price(rich.amplitudes - simple.amplitudes, rich.chi2_inflation)
    if fall < max(price, least * rich.signal):
        return False
    return in_white_noise or fall > price * search.noise_factor(simple, rich)


def select_component_count(
    search: ComponentSearch[Fit], fitted: Fit, most: int = POLICY.most_components
) -> Fit:
    """Add components while each lowers BIC in the measured noise, then drop those that don't."""
    while fitted.model.components < most:
        richer = search.with_one_more(fitted)
        if richer is None or not improves(search, fitted, richer):
            break
        fitted = richer
    return without_needless(search, fitted)


def without_needless(search: ComponentSearch[Fit], fitted: Fit) -> Fit:
    while fitted.model.components > 2:
        simpler = search.with_one_fewer(fitted)
        if simpler is None or improves(search, simpler, fitted):
            break
        fitted = simpler
    return fitted
