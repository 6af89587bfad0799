"""The DM and τ that the quiet epochs have in common, which a template alone cannot tell.

A lopsided pulse can pass for a scattered one. So the τ of their sum is believed only if Gaussians
leave nothing but noise, or if a free-form shape shows it too.
"""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.template.descent import Constraints
from pulsemorph.fitting.template.detection import Task
from pulsemorph.fitting.template.learn.teachers import Sample, own_shape
from pulsemorph.fitting.template.misfit import misfit
from pulsemorph.fitting.template.spectrum import harmonics_of
from pulsemorph.model.labelled import theta_of
from pulsemorph.model.parameters import DM, TAU
from pulsemorph.model.shapes.template import Template
from pulsemorph.tracking.shape.description import Description

_SIGNIFICANT = 3.0
# The errors by which a free-form shape's τ must stand out if Gaussians disagree, and if they agree.
_SCALES = 10.0, 5.0


@dataclass(frozen=True)
class Level:
    """What the quiet teachers have in common: a DM beyond the shape's alignment, and a τ."""

    dm: float
    dm_err: float
    tau: float
    tau_err: float
    believed: bool  # whether that τ is scattering, rather than the pulse's own asymmetry


@dataclass(frozen=True, eq=False)
class _Estimate:
    values: np.ndarray  # DM and τ
    errors: np.ndarray

    def has_tail(self, errors: float) -> bool:
        return bool(self.values[1] > errors * self.errors[1])


def level_of(description: Description) -> Level:
    """The errors hold the noise, and the spread between Gaussians and a free-form shape."""
    gaussians = _of_gaussians(description)
    fitted, clean = gaussians.errors > 0, description.leaves_noise
    values, errors, believed = gaussians.values, gaussians.errors, gaussians.has_tail(_SIGNIFICANT)
    if fitted[1] and not (clean and description.fit.sizes["component"] == 1):
        free = _free_form(description)
        gap = np.abs(free.values - values)
        agree = values[1] / 2 < free.values[1] < 2 * values[1]
        # Only scattering lengthens any shape as a power of frequency.
        scales = free.has_tail(_SCALES[int(agree)])
        if clean:
            errors = np.hypot(errors, np.sqrt(np.maximum(gap**2 - free.errors**2, 0)))
            believed = scales or _Estimate(values, errors).has_tail(_SIGNIFICANT)
        else:
            errors, believed = np.hypot(np.fmax(errors, free.errors), gap), scales
        if scales and not agree:
            values, errors = (
                free.values,
                np.hypot(free.errors, np.minimum(gap, [np.inf, free.values[1] / 3])),
            )
        elif scales and not clean:
            # Neither is right, and they often err on opposite sides.
            values, errors = (values + free.values) / 2, np.hypot(free.errors, gap)
    # What is far shorter than a bin cannot be told from the effects of binning.
    bin_width = float(description.spectrum["period"]) / description.spectrum.sizes["phase"]
    believed = believed and (values[1] > bin_width / 2 or not fitted[1])
    dm_err, tau_err = np.where(fitted, errors, np.nan).tolist()
    return Level(float(values[0] * fitted[0]), dm_err, float(values[1]), tau_err, bool(believed))


def _of_gaussians(description: Description) -> _Estimate:
    """With the spread between plausible models in the errors. An error of 0 is of a held value."""
    values, errors, spreads = (
        np.array([description.value(name + end) for name in ("dm", "scattering_timescale")])
        for end in ("", "_err", "_spread")
    )
    if limit := description.value("scattering_timescale_upper"):
        errors[1] = abs(limit - values[1]) / 2
        moved = description.value("dm_at_scattering_upper") - values[0]
        spreads[0] = max(spreads[0], abs(moved) / 2)
    return _Estimate(values, np.hypot(errors, spreads) * (errors > 0))


def _free_form(description: Description) -> _Estimate:
    """For a pulse of any shape that is the same at all frequencies."""
    spectrum, theta = harmonics_of(description.spectrum)[0], theta_of(description.fit)
    ref_freq, span = description.value("ref_freq"), spectrum.grid.span
    if len(spectrum.grid.freq) < 3:
        return _Estimate(theta[[DM, TAU]], np.array([0, span]))
    start = Template.of_gaussians(theta, ref_freq, span, np.array([ref_freq]), spectrum.count)
    task = Task(spectrum, Constraints.of(Options(), spectrum.grid, ref_freq), ref_freq)
    sample = Sample(task, np.append(theta[:4], 0.0), start.harmonics[:, 1:], 0.0, 0.0, True)
    lesson = own_shape(sample, fit_tau=True, white=True)
    pulse = lesson.teachers[0].pulse
    errors = np.sqrt(np.abs(lesson.step.first_variances) * misfit(pulse).ratio)
    return _Estimate(pulse.placement[[DM, TAU]], errors[[DM, TAU]])
