"""Compiling ahead of the first fit."""

import numpy as np

from pulsemorph.model.engines.dispatch import render
from pulsemorph.model.engines.fourier import delayed
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.white import estimate_noise


def compile_kernels() -> None:
    """Compile or load every kernel now, so that workers find them in the cache."""
    from pulsemorph.model.engines.analytic.kernel import boxcars

    one = np.ones(1)
    grid = Grid(one, one, one, one, 1.0, 2, False, 0.0, 0.0, 1.0)
    render(grid, PulseModel.blank(1.0).set(burst_width=1), Sampling())
    estimate_noise(np.eye(2))
    boxcars.compile_now()
    delayed(one, 1)
