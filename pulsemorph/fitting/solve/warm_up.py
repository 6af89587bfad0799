"""Compiling ahead of the first fit."""

import numpy as np

from pulsemorph.model.engines.analytic.engine import render
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.noise.white import estimate_noise


def compile_kernels() -> None:
    """Compile or load every kernel now, so that workers find them in the cache."""
    from pulsemorph.model.engines.analytic.kernel import boxcars

    one = np.ones(1)
    grid = Grid(one, one, one, one, 1.0, 2, False, 0.0, 0.0, 1.0)
    render(grid, np.array([0, -2, 0, -4, 0, 0, 0, 0, 1.0]), Sampling(1.0))
    estimate_noise(np.eye(2))
    boxcars.compile_now()
