"""One shape fitted to several epochs at once, each with its own phase, DM, τ and gains."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pulsemorph.fitting.errors.covariance import invert
from pulsemorph.fitting.solve.free_parameters import Layout
from pulsemorph.fitting.solve.problem import Model, Problem
from pulsemorph.fitting.solve.trust_region import Goal, Point, minimise
from pulsemorph.model.engines.analytic.engine import Request
from pulsemorph.model.engines.analytic.packing import CURVATURE, SLOPES
from pulsemorph.model.parameters import ARRIVAL, rows


@dataclass(frozen=True, eq=False)
class Joint:
    thetas: list[np.ndarray]  # one for each epoch
    chi2: float
    signal: float
    temperature: float
    covariance: np.ndarray  # of the first epoch's θ


def solve_jointly(problems: list[Problem], thetas: list[np.ndarray], goal: Goal) -> Joint:
    """Each θ has the first one's shape, with component 0 as the one that the gains refer to."""
    layouts = [
        problem.layout(Model(theta, "gain", problem.options.scattering is not False))
        for problem, theta in zip(problems, thetas, strict=True)
    ]
    # An epoch's x is a linear function of the joint x, whose arrivals are relative to the first.
    maps, start, lower, upper = _link(layouts)
    rules = [p.data.rules(t, p.sampling) for p, t in zip(problems, thetas, strict=True)]
    members = list(zip(problems, layouts, maps, rules, strict=True))

    def evaluate(x: np.ndarray, exact: bool) -> Point:
        parts = []
        for problem, layout, link, rule in members:
            theta, order = layout.theta(link @ x), CURVATURE if exact else SLOPES
            request = Request(theta, layout.differentiated, order, problem.sampling, "gain")
            own = layout.point(link @ x, theta, problem.data.evaluate(request, rule), exact)
            matrices = (link.T @ matrix @ link for matrix in (own.gauss_newton, own.newton))
            parts.append((own.chi2, own.score @ link, *matrices))
        chi2, score, gauss_newton, newton = map(sum, zip(*parts, strict=True))
        return Point(x, chi2, np.array(score), np.array(gauss_newton), np.array(newton), exact)

    def metric(x: np.ndarray) -> np.ndarray:
        each = [
            link.T @ layout.metric(link @ x, problem.outline, problem.sampling.ref_freq) @ link
            for problem, layout, link, _ in members
        ]
        return np.mean(each, axis=0)

    null = sum(problem.data.null_chi2 for problem in problems)
    goal = replace(goal, tolerance=goal.tolerance * max(1, 1e-8 * null))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        point, _, _ = minimise(evaluate, metric, start, lower, upper, goal)
    gains = sum(problem.data.live_channels for problem in problems)
    signal = max(null - point.chi2 - gains, 1.0)
    solved = [layout.theta(link @ point.x) for _, layout, link, _ in members]
    jacobian = layouts[0].jacobian(solved[0]) @ maps[0]
    covariance = jacobian @ invert(point, point.gauss_newton, 1 + gains / signal)[0] @ jacobian.T
    return Joint(solved, point.chi2, signal, 1 + gains / signal, covariance)


def _link(layouts: list[Layout]) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
    """The joint x is the shape's variables, then each epoch's own. Also its start and bounds."""
    size = len(layouts[0].base)
    arrivals = rows(np.arange(size))[:, ARRIVAL]
    is_own = np.arange(size) < 4
    is_own[arrivals[0]] = True
    shared = np.flatnonzero(np.any([layout.free for layout in layouts], axis=0) & ~is_own)
    owns = [np.flatnonzero(layout.free & is_own) for layout in layouts]
    selectors = block_diag(np.eye(len(shared)), *(np.eye(len(own)) for own in owns))
    blocks = np.split(selectors, np.cumsum([len(shared), *map(len, owns)])[:-1])
    maps = []
    for layout, own, block in zip(layouts, owns, blocks[1:], strict=True):
        link = np.zeros((size, len(selectors)))
        link[shared], link[own] = blocks[0], block
        link[arrivals[1:]] += link[arrivals[0]]
        maps.append(link[layout.free])
    stacked = np.vstack(maps)
    start = np.linalg.lstsq(stacked, np.concatenate([each.pick(each.base) for each in layouts]))[0]
    lower, upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    for layout, link in zip(layouts, maps, strict=True):
        direct = link.sum(axis=1) == 1
        at = link[direct].argmax(axis=1)
        lower[at] = np.maximum(lower[at], layout.pick(layout.lower)[direct])
        upper[at] = np.minimum(upper[at], layout.pick(layout.upper)[direct])
    return maps, start, lower, upper
