"""DM and τ for a pulse of any shape, as a check on those that Gaussians give."""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.learn.joint import DM, TAU
from pulsemorph.fitting.learn.teachers import TeachingSpectrum, own_shape
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.misfit import misfit
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.laws import GAIN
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


def free_form(spectrum: Spectrum, model: PulseModel, white: bool = True) -> Estimate:
    """The shape is the same at all frequencies. Unless it is `white`, the noise is measured."""
    problem = HarmonicProblem.of(spectrum, Options(ref_freq=model.ref_freq)).coarsened(model.dm)
    grid, ref_freq = problem.spectrum.grid, model.ref_freq
    if len(grid.freq) < 3:
        return Estimate(np.array([model.dm, model.tau]), np.array([0, grid.span]))
    start = Template.of_gaussians(model, grid.span, np.array([ref_freq]), grid.samples)
    one = PulseModel.blank(ref_freq, spectrum=GAIN, screen=model.screen, shape=start, rigid=True)
    sample = TeachingSpectrum(
        problem, one.with_shared_of(model).set(burst_width=1.0), 0.0, 0.0, True
    )
    learned = own_shape(sample, fit_tau=True, white=white)
    pulse = learned.teachers[0].pulse
    variances, left = np.abs([learned.step.first_variances[n] for n in (DM, TAU)]), misfit(pulse)
    errors = np.sqrt(variances * left.ratio)
    longest = float(np.hypot(model["burst_width"][model.tallest], model.tau))
    if pulse.model.tau + errors[1] < _RUNAWAY * longest:
        mimicked = float(np.sqrt(variances[1] * left.excess)) if left.excess else 0.0
        return Estimate(np.array([pulse.model.dm, pulse.model.tau]), errors, mimicked)
    # No tail is longer than the pulse, and a short one shifts DM by its mean delay.
    delays = longest * (grid.freq / ref_freq) ** model["scattering_index"]
    shift = np.ptp(delays) / grid.sweep_per_dm
    return Estimate(np.array([model.dm, model.tau]), np.array([shift, longest]))
