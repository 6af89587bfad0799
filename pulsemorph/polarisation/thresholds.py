"""The thresholds that decide a result. The validation table "polarisation" tests them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    false_alarm: float = 1e-3
    """The chance that noise gives an RM anywhere in the range. The aim is to stay under 0.5%."""

    faint_snr: float = 7.0
    """The search is tuned to this polarised S/N, near the faintest that can be detected."""

    least_power: float = 0.25
    """The default range ends where rotation inside channels leaves this share of the power."""

    near_limit: float = 0.6
    """Below this share, L/I is raised by 30% or more for that rotation, so a warning says so."""

    rival_odds: float = 100.0
    """Another peak widens the error, unless the best is this many times as probable."""

    misfit_chance: float = 0.005
    """Slow departures from Faraday's law raise the error if noise is this unlikely to make them.
    A laxer value would widen the errors of correct models."""

    wild_channel: float = 5.0
    """A channel whose angle is this many standard deviations out is dropped. Noise alone does
    that to one in two million."""

    leakage_snr: float = 5.0
    """Leakage is taken out if it is this significant. Taking out noise would only add to it."""

    most_leakage: float = 0.3
    """A peak at RM 0 with a larger L/I is the pulsar's own: no usable feed leaks as much."""

    limit_sigmas: float = 1.645
    """An upper limit lies this many errors above the highest peak, and so holds in 95% or more."""

    least_limit: float = 4.5
    """An epoch's limit starts from at least this S/N, at which L is detected near the campaign's
    RM. Epochs go undetected when their noise is low, so a limit from their own peak fails."""

    wings_fractions: tuple[float, float] = (0.45, 0.2)
    """By this much may L/I and V/I in a pulse's unseen wings differ from its own. L there can have
    any angle. With 0.2 for both, the pulls of L/I on real shapes are 1.7."""

    missed_sigmas: float = 1.5
    """Noise alone puts the lowest part of the residuals of I about this many errors below zero."""

    wings_reach: float = 25.0
    """Wings reach over at most this many widths, however long the data around a burst are."""

    angle_snr: float = 3.0
    """A position angle is given where L is this significant. Below it, its error is no Gaussian."""

    plain_snr: float = 10.0
    """No noise is this bright. If the default fit sets such a pulse aside, it is fitted anyway."""

    teachers: int = 16
    """The brightest epochs that teach a track its polarised profile. Its noise is then a quarter
    of one epoch's."""

    nearby_share: float = 0.5
    """The prior chance that an epoch's RM is near the campaign's. The rest covers the range."""


THRESHOLDS = Thresholds()
