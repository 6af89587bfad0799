"""Compiling what a track needs before its workers start, so that they find it in the cache."""

from functools import cache

import numpy as np

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.solve.warm_up import compile_kernels
from pulsemorph.fitting.template.detection import detect, generic_shapes, problem_of
from pulsemorph.fitting.template.residuals.misfit import misfit
from pulsemorph.fitting.template.spectrum import subbands_and_evenness
from pulsemorph.spectra.contract import from_array


@cache
def compile_track_kernels() -> None:
    compile_kernels()
    load_template_kernels()


def load_template_kernels() -> None:
    """By fitting a small spectrum of noise."""
    noise = np.random.default_rng(0).normal(size=(4, 32))
    problem = problem_of(from_array(noise, freq=np.arange(400.0, 404), period=1.0), Options())
    subbands_and_evenness(problem.spectrum, 0.0)
    misfit(detect(problem, generic_shapes(problem.spectrum)[-1:]).solution.pulse)
