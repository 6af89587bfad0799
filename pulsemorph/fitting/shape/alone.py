"""The free-form shape of one folded spectrum, learned in its measured noise."""

import xarray as xr

from pulsemorph.fitting.options import Options
from pulsemorph.fitting.template.detection import problem_of
from pulsemorph.fitting.template.learn.polynomial import PolynomialShape
from pulsemorph.fitting.template.learn.teachers import (
    LearnedShape,
    TeachingSpectrum,
    find_shape,
    learn,
    seed_shape,
)


def learn_from_itself(da: xr.DataArray, options: Options) -> LearnedShape | None:
    """None if there is no pulse."""
    sample = TeachingSpectrum.in_subbands(problem_of(da, options))
    if (seed := seed_shape([sample])) is None:
        return None

    def learned_from(shape: PolynomialShape) -> LearnedShape | None:
        return learn([sample], [find_shape(sample, shape)], shape)

    # A shape that changes with frequency could absorb a wrong DM, so start from a fixed one.
    if (fixed := learned_from(seed.resized(len(seed.coefficients), 1))) is None:
        return None
    return learned_from(fixed.shape.resized(len(fixed.shape.coefficients), seed.terms))
