"""One set of Gaussians fitted to several epochs, each with its own phase, DM, τ and gains."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pulsemorph.fitting.detect.detection import component_noise
from pulsemorph.fitting.errors.covariance import Errors, invert
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.select.components import improves
from pulsemorph.fitting.solve.descent import JointTerms, descend
from pulsemorph.fitting.solve.free_parameters import FreeParameters
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import ROUGH
from pulsemorph.fitting.solve.trust_region import Goal, Point
from pulsemorph.model.laws import GAIN
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import THIN
from pulsemorph.noise.weighting import chi2_inflation

_FIRST_PASSES = replace(ROUGH, passes=8)


@dataclass(frozen=True, eq=False)
class JointFit:
    models: list[PulseModel]  # one for each epoch
    point: Point
    amplitudes: int
    signal: float
    errors: Errors  # of the first epoch's model

    @property
    def model(self) -> PulseModel:
        return self.models[0]

    @property
    def chi2_inflation(self) -> float:
        return chi2_inflation(self.amplitudes, self.signal)

    def with_components(self, shape: PulseModel) -> list[PulseModel]:
        """Each epoch's model with other components, which are placed as for the first epoch."""
        lags = (each["arrival_time"][0] - self.model["arrival_time"][0] for each in self.models)
        return [
            shape.with_shared_of(m).delayed(lag) for m, lag in zip(self.models, lags, strict=True)
        ]


def solve_jointly(problems: list[SampleProblem], models: list[PulseModel], goal: Goal) -> JointFit:
    """The models have the same components, and the gains refer to the first of those."""
    screen = problems[0].options.screen or THIN
    scattered = problems[0].options.scattering is not False
    models = [
        replace(each, spectrum=GAIN, screen=screen, scattered=scattered, loose=False, rigid=False)
        for each in models
    ]
    terms = [p.term(p.free_parameters(m), ROUGH) for p, m in zip(problems, models, strict=True)]
    links, start, lower, upper = _link([term.parameters for term in terms])
    point, _, _ = descend(JointTerms(terms, links), start, (lower, upper), goal)
    gains = sum(problem.data.live_channels for problem in problems)
    signal = max(sum(problem.data.null_chi2 for problem in problems) - point.chi2 - gains, 1.0)
    solved = [
        term.parameters.model(link @ point.x) for term, link in zip(terms, links, strict=True)
    ]
    covariance, _, positive = invert(point, point.gauss_newton, chi2_inflation(gains, signal))
    first, nothing = terms[0].parameters, solved[0].mask()
    jacobian = first.jacobian(solved[0]) @ links[0]
    errors = Errors(
        solved[0], jacobian @ covariance @ jacobian.T, first.free, nothing, nothing, positive
    )
    return JointFit(solved, point, gains, signal, errors)


@dataclass(eq=False)
class JointSearch:
    """The `ComponentSearch` of shared Gaussians. New components are proposed by the first epoch."""

    problems: list[SampleProblem]
    samples: int

    def with_one_more(self, fitted: JointFit) -> JointFit | None:
        shapes = starting.with_one_more(self.problems[0], fitted.model)
        richer = self._best(fitted, shapes)
        return richer if improves(self, fitted, richer, in_white_noise=True) else None

    def with_one_fewer(self, fitted: JointFit) -> JointFit | None:
        every = np.arange(fitted.model.components)
        return self._best(fitted, [fitted.model.only(every != index) for index in every])

    def noise_factor(self, simple: JointFit, rich: JointFit) -> float:
        return component_noise(self.problems[0], rich.model, simple.model)

    def _best(self, fitted: JointFit, shapes: list[PulseModel]) -> JointFit:
        starts = (
            fitted.with_components(each.relative_to(0, *each.spectral_names)) for each in shapes
        )
        begun = (solve_jointly(self.problems, models, _FIRST_PASSES) for models in starts)
        return solve_jointly(
            self.problems, min(begun, key=lambda each: each.point.chi2).models, ROUGH
        )


def _link(
    members: list[FreeParameters],
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
    """The joint x is the shape's variables, then each epoch's own. Also its start and bounds.

    An epoch's x is linear in the joint x, whose arrivals count from the first component's.
    """
    kind = members[0].kind
    arrivals = kind.entries("arrival_time")
    is_own = kind.mask(*(name for name, each in kind.parameters.items() if each.shared))
    is_own[arrivals[0]] = True
    common = np.flatnonzero(np.any([member.free for member in members], axis=0) & ~is_own)
    owns = [np.flatnonzero(member.free & is_own) for member in members]
    selectors = block_diag(np.eye(len(common)), *(np.eye(len(own)) for own in owns))
    blocks = np.split(selectors, np.cumsum([len(common), *map(len, owns)])[:-1])
    links = []
    for member, own, block in zip(members, owns, blocks[1:], strict=True):
        link = np.zeros((len(is_own), len(selectors)))
        link[common], link[own] = blocks[0], block
        link[arrivals[1:]] += link[arrivals[0]]
        links.append(link[member.free])
    wanted = np.concatenate([member.pick(member.base) for member in members])
    start = np.linalg.lstsq(np.vstack(links), wanted)[0]
    lower, upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    for member, link in zip(members, links, strict=True):
        direct = link.sum(axis=1) == 1
        at = link[direct].argmax(axis=1)
        lower[at] = np.maximum(lower[at], member.pick(member.lower)[direct])
        upper[at] = np.minimum(upper[at], member.pick(member.upper)[direct])
    return links, start, lower, upper
