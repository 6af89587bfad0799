"""DM and τ for a pulse of any shape, as a check on those that Gaussians give."""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.template.descent import Constraints
from pulsemorph.fitting.template.detection import TemplateProblem
from pulsemorph.fitting.template.learn.teachers import TeachingSpectrum, own_shape
from pulsemorph.fitting.template.residuals.misfit import misfit
from pulsemorph.model.engines.fourier import DM, TAU, Harmonics, placement_of
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.shapes.template import Template

_RUNAWAY = 3.0  # a free-form τ of this many times the pulse's width says nothing


@dataclass(frozen=True, eq=False)
class Estimate:
    values: np.ndarray  # DM and τ
    errors: np.ndarray
    mimicked: float = 0.0  # a τ that would change χ² as much as what the fit leaves unexplained

    def has_tail(self, errors: float) -> bool:
        return bool(self.values[1] > errors * self.errors[1])

    def confirms_tail(self, tau: float) -> bool:
        """Whether this free-form τ shows a tail. `tau` is that of Gaussians.

        Only scattering lengthens any shape as a power of frequency. But a shape that evolves in
        other ways can be partly fitted by a tail, so the tail must explain more than it leaves.
        """
        if self.values[1] < self.mimicked:
            return False
        agree = POLICY.tails_are_alike(tau, self.values[1])
        return self.has_tail(POLICY.tail_if_models_agree if agree else POLICY.tail_if_they_differ)


def free_form(spectrum: Harmonics, model: PulseModel, white: bool = True) -> Estimate:
    """The shape is the same at all frequencies. Unless it is `white`, the noise is measured."""
    grid, ref_freq = spectrum.grid, model.ref_freq
    if len(grid.freq) < 3:
        return Estimate(np.array([model.dm, model.tau]), np.array([0, grid.span]))
    start = Template.of_gaussians(model, grid.span, np.array([ref_freq]), spectrum.count)
    problem = TemplateProblem(spectrum, Constraints.of(Options(), grid, ref_freq), ref_freq)
    sample = TeachingSpectrum(
        problem, placement_of(model, 0.0), start.harmonics[:, 1:], 0.0, 0.0, True
    )
    learned = own_shape(sample, fit_tau=True, white=white)
    pulse = learned.teachers[0].pulse
    variances, left = np.abs(learned.step.first_variances), misfit(pulse)
    errors = np.sqrt(variances * left.ratio)
    longest = float(np.hypot(model["burst_width"][model.tallest], model.tau))
    if pulse.placement[TAU] + errors[TAU] < _RUNAWAY * longest:
        mimicked = float(np.sqrt(variances[TAU] * left.excess)) if left.excess else 0.0
        return Estimate(pulse.placement[[DM, TAU]], errors[[DM, TAU]], mimicked)
    # No tail is longer than the pulse, and a short one shifts DM by its mean delay.
    delays = longest * (grid.freq / ref_freq) ** model["scattering_index"]
    shift = np.ptp(delays) / grid.sweep_per_dm
    return Estimate(np.array([model.dm, model.tau]), np.array([shift, longest]))
