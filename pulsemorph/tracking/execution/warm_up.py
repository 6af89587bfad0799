"""Compiling what a track needs before its workers start, so that they find it in the cache."""

from functools import cache

import numpy as np

from pulsemorph.fitting.detect.candidate import detect, generic_shapes
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.residuals.misfit import misfit
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.warm_up import compile_kernels
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.spectra.contract import from_array


@cache
def compile_track_kernels() -> None:
    compile_kernels()
    load_template_kernels()


def load_template_kernels() -> None:
    """By fitting a small spectrum of noise."""
    noise = np.random.default_rng(0).normal(size=(4, 32))
    spectrum = Spectrum.of(from_array(noise, freq=np.arange(400.0, 404), period=1.0))
    problem = HarmonicProblem.of(spectrum, Options()).coarsened(0.0, 2)
    pulse = detect(problem, generic_shapes(problem)[-1:]).pulse
    misfit(pulse)
    pulse.derivatives(pulse.model.entries("dm"))
