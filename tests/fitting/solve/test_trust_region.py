"""The minimiser ends, whatever it is given."""

import numpy as np

from pulsemorph.fitting.solve.trust_region import Goal, Point, minimise


def test_a_step_that_is_not_finite_ends_the_descent_unconverged():
    def evaluate(x, exact):
        return Point(x, float(x @ x), -x, np.eye(1), np.eye(1), exact)

    limits = np.zeros(1), np.full(1, 2.0)
    with np.errstate(all="ignore"):
        point, converged, _ = minimise(
            evaluate, lambda x: np.zeros((1, 1)), np.ones(1), *limits, Goal(0.01, 10)
        )
    assert not converged and point.x == 1
