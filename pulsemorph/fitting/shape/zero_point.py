"""From a learned shape to a template, whose DM, τ and reference point are fixed."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.learn.alignment import alignment
from pulsemorph.fitting.learn.teachers import LearnedShape, Teacher
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.misfit import misfit
from pulsemorph.fitting.shape.description import Description
from pulsemorph.fitting.shape.level import Level
from pulsemorph.fitting.shape.rivals import at_another_index
from pulsemorph.fitting.shape.shared import ZeroPoint
from pulsemorph.model.engines import fourier
from pulsemorph.model.labelled import model_of
from pulsemorph.model.shapes.template import Template, nodes_between

_OFF_PULSE = 8  # to find the baseline, the pulse is smoothed over one part in this many


def with_zero_points(
    learned: LearnedShape, description: Description, level: Level, fit_tau: bool, timing_freq: float
) -> tuple[Template, ZeroPoint]:
    """The template, dedispersed and with its reference point at phase 0, and its errors.

    That point is the centre of the Gaussian that is tallest at `timing_freq`. With `fit_tau`,
    teachers that are more scattered than the quiet ones may set the template's own τ.
    """
    shape, freq = learned.shape, description.value("ref_freq")
    to_track = (shape.ref_freq / freq) ** shape.tau_index
    tau, tau_err = level.tau, level.tau_err
    if level.believed:
        learned = learned.with_tau(tau * to_track)
    if fit_tau and _varies_much(learned):
        freed = learned.with_free_tau()
        own, own_err = freed.shape.tau / to_track, _tau_error(freed) / to_track
        if own > POLICY.tail_from_epochs * own_err and (own_err < tau_err or not level.believed):
            learned, tau, tau_err = freed, own, own_err
        elif level.believed and not _is_one_screen(tau, tau_err, own, own_err):
            learned = freed.with_tau(0.0)
    # A τ that is not believed still bounds the truth.
    tau_err = float(np.hypot(tau_err, (tau - learned.shape.tau / to_track) / 2))
    aligned = alignment(learned, nodes_between(shape.low, shape.high))
    point = ZeroPoint(shape.low, shape.high, level.dm_err, tau_err, freq, aligned.modes.tolist())
    return _as_template(learned, description, level.dm, timing_freq, aligned.delay), point


def _is_one_screen(tau: float, tau_err: float, own: float, own_err: float) -> bool:
    """Whether the changing τ adds to the quiet one, `tau`. The scattered teachers measure `own`.

    If not, the changing part starts from 0. That is right both for a second screen, and for a
    quiet τ that is only the pulse's asymmetry, so it is chosen when in doubt.
    """
    weights = np.array([tau_err, own_err]) ** -2.0
    is_plain = weights @ [tau, own] > POLICY.tail_from_epochs * np.sqrt(weights.sum())
    return bool(is_plain and (own - tau) ** 2 <= own**2 + 2 * own_err**2)


def _varies_much(learned: LearnedShape) -> bool:
    """Whether τ changes by more than jitter, one odd epoch or a second mode could imitate."""
    shape = learned.shape
    to_centre = (np.sqrt(shape.low * shape.high) / shape.ref_freq) ** shape.tau_index
    broadened = [
        teacher
        for teacher in learned.teachers
        if (teacher.pulse.model.tau - shape.tau) * to_centre
        > POLICY.varies_much * teacher.pulse.width
        and not teacher.quiet
    ]
    return len(broadened) >= 2 and sum(map(_lead_of_scattering, broadened)) > POLICY.lopsided


def _lead_of_scattering(teacher: Teacher) -> float:
    """In χ², over a tail that is the same at all frequencies."""
    fitted = teacher.refitted(True)
    rival = at_another_index(teacher.sample.problem, fitted, 0.0, fitted.pulse.grid.centre)
    return rival.chi2 - fitted.chi2


def _tau_error(learned: LearnedShape) -> float:
    """Raised by as much as the teachers' shapes differ from the template's."""
    ratios = [misfit(teacher.pulse).ratio for teacher in learned.teachers]
    return float(np.sqrt(learned.step.tau_variance * np.mean(ratios)))


def _as_template(
    learned: LearnedShape, description: Description, dm: float, timing_freq: float, late: np.ndarray
) -> Template:
    """`late` is the delay that the learned shape still lacks, at each node."""
    shape, model = learned.shape, model_of(description.fit)
    ref_freq, period = description.value("ref_freq"), float(description.spectrum["period"])
    constant = description.fit.attrs["dispersion_constant"]
    nodes = nodes_between(shape.low, shape.high)
    delay = constant * dm * (nodes ** model["dm_index"] - ref_freq ** model["dm_index"])
    timed = model.rereferenced(timing_freq).tallest
    delay += model["arrival_time"][timed] - late
    harmonics = shape.observed(nodes)[:, : shape.highest]
    harmonics = harmonics * fourier.delayed(-delay / period, shape.highest)
    template = Template(
        nodes, np.pad(harmonics, ((0, 0), (1, 0))), shape.tau_at(nodes), shape.screen
    )
    return _with_mean(template, period, np.sqrt(learned.signal))


def _with_mean(template: Template, period: float, snr: float) -> Template:
    """With harmonic 0 such that the unscattered pulse has its baseline at 0, and a mean of 1.

    The baseline is the mean wherever the smoothed pulse is within its noise of the lowest.
    """
    harmonic = np.arange(template.count + 1)
    response = np.sinc(harmonic / _OFF_PULSE) * (harmonic > 0)
    response = response / template.screen.response(
        2j * np.pi * np.outer(template.tau / period, harmonic)
    )
    profiles = np.fft.irfft(template.harmonics * response, 4 * template.count + 64, norm="forward")
    # The bottom of the band is the most scattered, so the least is known of it.
    upper = slice(len(profiles) // 2, None)
    profile = profiles[upper].mean(axis=0)
    noise = 2 * np.linalg.norm(template.harmonics[-1]) * np.linalg.norm(response[-1]) / snr
    means = -profiles[:, profile <= profile.min() + 5 * noise].mean(axis=1)
    harmonics = np.column_stack([means, template.harmonics[:, 1:]])
    return replace(template, harmonics=harmonics / means.mean())
