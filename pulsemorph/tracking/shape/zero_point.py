"""From a learned shape to a template, whose DM, τ and reference point are fixed."""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.template.learn.alignment import alignment
from pulsemorph.fitting.template.learn.teachers import Lesson
from pulsemorph.fitting.template.misfit import misfit
from pulsemorph.model import parameters as par
from pulsemorph.model.engines import fourier
from pulsemorph.model.labelled import theta_of
from pulsemorph.model.parameters import ARRIVAL, TAU, rows, tallest
from pulsemorph.model.shapes.template import Template, nodes_between
from pulsemorph.tracking.shape.description import Description
from pulsemorph.tracking.shape.level import Level
from pulsemorph.tracking.shape.shared import ZeroPoint

_SIGNIFICANT = 4.0  # the errors by which the τ that the teachers give must stand out
_MUCH = 0.2  # of the pulse's width
_OFF_PULSE = 8  # to find the baseline, the pulse is smoothed over one part in this many


def with_zero_points(
    lesson: Lesson, description: Description, level: Level, fit_tau: bool, timing_freq: float
) -> tuple[Template, ZeroPoint]:
    """The template, dedispersed and with its reference point at phase 0, and its errors.

    That point is the centre of the Gaussian that is tallest at `timing_freq`. With `fit_tau`,
    teachers that are more scattered than the quiet ones may set the template's own τ.
    """
    shape, freq = lesson.shape, description.value("ref_freq")
    to_track = (shape.ref_freq / freq) ** shape.tau_index
    tau, tau_err = level.tau, level.tau_err
    if level.believed:
        lesson = lesson.with_tau(tau * to_track)
    if fit_tau and _varies_much(lesson):
        freed = lesson.with_free_tau()
        own, own_err = freed.shape.tau / to_track, _tau_error(freed) / to_track
        if own > _SIGNIFICANT * own_err and (own_err < tau_err or not level.believed):
            lesson, tau, tau_err = freed, own, own_err
        elif level.believed and (own - tau) ** 2 > own**2 + 2 * own_err**2:
            # The changing part is a second screen, whose tail starts from 0.
            lesson = freed.with_tau(0.0)
    # A τ that is not believed still bounds the truth.
    tau_err = float(np.hypot(tau_err, (tau - lesson.shape.tau / to_track) / 2))
    aligned = alignment(lesson, nodes_between(shape.low, shape.high))
    point = ZeroPoint(shape.low, shape.high, level.dm_err, tau_err, freq, aligned.modes.tolist())
    return _as_template(lesson, description, level.dm, timing_freq, aligned.delay), point


def _varies_much(lesson: Lesson) -> bool:
    """Whether τ changes by more than jitter, or one odd epoch, could make it seem to."""
    pulses, shape = (
        [teacher.pulse for teacher in lesson.teachers if not teacher.quiet],
        lesson.shape,
    )
    to_centre = (np.sqrt(shape.low * shape.high) / shape.ref_freq) ** shape.tau_index
    excess = [(pulse.placement[TAU] - shape.tau) * to_centre / pulse.width for pulse in pulses]
    return sum(each > _MUCH for each in excess) >= 2


def _tau_error(lesson: Lesson) -> float:
    """Raised by as much as the teachers' shapes differ from the template's."""
    ratios = [misfit(teacher.pulse).ratio for teacher in lesson.teachers]
    return float(np.sqrt(lesson.step.tau_variance * np.mean(ratios)))


def _as_template(
    lesson: Lesson, description: Description, dm: float, timing_freq: float, late: np.ndarray
) -> Template:
    """`late` is the delay that the learned shape still lacks, at each node."""
    shape, theta = lesson.shape, theta_of(description.fit)
    ref_freq, period = description.value("ref_freq"), float(description.spectrum["period"])
    constant = description.fit.attrs["dispersion_constant"]
    nodes = nodes_between(shape.low, shape.high)
    delay = constant * dm * (nodes ** theta[par.DM_INDEX] - ref_freq ** theta[par.DM_INDEX])
    timed = tallest(par.rereference(theta, ref_freq, timing_freq, 0.0, constant))
    delay += rows(theta)[timed, ARRIVAL] - late
    harmonics = shape.observed(nodes)[:, : shape.highest]
    harmonics = harmonics * fourier.delayed(-delay / period, shape.highest)
    template = Template(nodes, np.pad(harmonics, ((0, 0), (1, 0))), shape.tau_at(nodes))
    return _with_mean(template, period, np.sqrt(lesson.signal))


def _with_mean(template: Template, period: float, snr: float) -> Template:
    """With harmonic 0 such that the unscattered pulse has its baseline at 0, and a mean of 1.

    The baseline is the mean wherever the smoothed pulse is within its noise of the lowest.
    """
    harmonic = np.arange(template.count + 1)
    response = np.sinc(harmonic / _OFF_PULSE) * (harmonic > 0)
    response = response * (1 + 2j * np.pi * np.outer(template.tau / period, harmonic))
    profiles = np.fft.irfft(template.harmonics * response, 4 * template.count + 64, norm="forward")
    # The bottom of the band is the most scattered, so the least is known of it.
    upper = slice(len(profiles) // 2, None)
    profile = profiles[upper].mean(axis=0)
    noise = 2 * np.linalg.norm(template.harmonics[-1]) * np.linalg.norm(response[-1]) / snr
    means = -profiles[:, profile <= profile.min() + 5 * noise].mean(axis=1)
    harmonics = np.column_stack([means, template.harmonics[:, 1:]])
    return replace(template, harmonics=harmonics / means.mean())
