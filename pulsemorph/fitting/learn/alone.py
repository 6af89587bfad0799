"""The free-form shape of one spectrum, learned in its measured noise."""

from pulsemorph.fitting.learn.polynomial import PolynomialShape
from pulsemorph.fitting.learn.teachers import (
    LearnedShape,
    TeachingSpectrum,
    find_shape,
    learn,
    seed_shape,
)
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem


def learn_from_itself(problem: HarmonicProblem) -> LearnedShape | None:
    """None if there is no pulse."""
    sample = TeachingSpectrum.of(problem)
    if (seed := seed_shape([sample])) is None:
        return None

    def learned_from(shape: PolynomialShape) -> LearnedShape | None:
        return learn([sample], [find_shape(sample, shape)], shape)

    # A shape that changes with frequency could absorb a wrong DM, so start from a fixed one.
    if (fixed := learned_from(seed.resized(len(seed.coefficients), 1))) is None:
        return None
    return learned_from(fixed.shape.resized(len(fixed.shape.coefficients), seed.terms))
