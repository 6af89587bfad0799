"""One Gauss–Newton step for a shape and the placements of all the epochs that teach it.

Given the placements, each harmonic of the shape is a small linear problem. Those are eliminated,
which leaves a few unknowns for each epoch. Alternating between shape and placements would reach
the same answer, but very slowly where the epochs differ in τ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulsemorph.fitting.learn.polynomial import PolynomialShape, shrinkage
from pulsemorph.fitting.likelihood.placed import PlacedPulse, dot
from pulsemorph.model.engines.propagation import levers, tail_slope
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.shapes.template import descattering

DM, TAU, EPOCH = "dm", "scattering_timescale", "arrival_time"
_GAIN_TERMS = 3
_LONGEST_STEP = 0.7  # in widths of the pulse


@dataclass(frozen=True, eq=False)
class Member:
    pulse: PlacedPulse
    free: tuple[str, ...]  # if τ is not among them, it is the shape's

    @property
    def entries(self) -> np.ndarray:
        model = self.pulse.model
        return np.array(
            [model.entries(name)[model.shape.anchor * (name == EPOCH)] for name in self.free]
        )


@dataclass(frozen=True, eq=False)
class Step:
    shape: PolynomialShape
    models: list[PulseModel]
    fall: float  # the predicted fall in χ² from moving the placements
    first_variances: dict[str, float]  # of the first member's free parameters
    tau_variance: float  # of the shape's own τ


@dataclass(frozen=True, eq=False)
class _Sums:
    """One member's normal equations, over its own unknowns and the shape's coefficients.

    Its own are the free parameters, smooth changes of its gains, and last the shape's τ.
    """

    score: np.ndarray
    matrix: np.ndarray
    shape_score: np.ndarray  # (harmonic, term)
    shape_matrix: np.ndarray  # (harmonic, term, term)
    cross: np.ndarray  # (harmonic, term, own)


def joint_step(shape: PolynomialShape, members: Sequence[Member], fit_tau: bool = False) -> Step:
    """With `fit_tau`, the shape's own τ moves too. Only members with another τ can tell it."""
    sums = [_sums(shape, member) for member in members]
    count, terms = shape.coefficients.shape
    starts = np.cumsum([0, *(len(each.score) - 1 for each in sums)])
    size = starts[-1] + 1
    score, matrix = np.zeros(size), np.zeros((size, size))
    right = np.zeros((count, terms, size + 1), complex)
    for start, each in zip(starts, sums, strict=False):
        own, used = np.r_[start : start + len(each.score) - 1, size - 1], len(each.cross)
        score[own] += each.score
        matrix[np.ix_(own, own)] += each.matrix
        right[:used, :, own] += each.cross
        right[:used, :, -1] += each.shape_score
    root = _root(shape, sums)
    whiten = np.linalg.inv(root)
    right = whiten @ right
    cross, correction = right[..., :-1], right[..., -1]
    present = np.einsum("kji,kj->ki", root.conj(), shape.coefficients)
    precision = np.abs(np.diagonal(root, axis1=1, axis2=2)) ** 2
    factor = shrinkage(np.abs(present + correction) ** 2 / 2, precision)
    kept = factor > 0
    factor = factor if shape.shrunk else kept * 1.0
    weighted = np.ascontiguousarray((cross[kept] * np.sqrt(factor[kept])[:, None]).T).view(float)
    score -= np.einsum("kjp,kj->p", cross.conj(), factor * (present + correction) - present).real
    diagonal = matrix.diagonal().copy()
    matrix += _gauge(members, starts, diagonal, terms) - weighted @ weighted.T
    moving = diagonal > 0
    moving[-1] &= fit_tau
    taus = _positions(members, starts, TAU)
    room = np.full(size, np.inf)
    room[taus] = [member.pulse.model.tau for member in members if TAU in member.free]
    room[-1] = shape.tau
    step, variance = _bounded_solution(matrix, score, diagonal, moving, room)
    step *= min(1.0, *(_allowed_share(m, step[a:]) for m, a in zip(members, starts, strict=False)))
    target = factor * (present + correction - cross @ step)
    coefficients = np.einsum("kji,kj->ki", whiten.conj(), target)
    moved = replace(shape, coefficients=coefficients, tau=max(shape.tau + step[-1], 0.0))
    models = []
    for member, start in zip(members, starts, strict=False):
        model, theta = member.pulse.model, member.pulse.model.theta.copy()
        theta[member.entries] += step[start : start + len(member.free)]
        tau = theta[model.place(TAU)] + step[-1] * (TAU not in member.free)
        models.append(model.with_theta(theta).set(scattering_timescale=max(tau, 0.0)))
    first = dict(zip(members[0].free, variance, strict=False))
    return Step(moved, models, float(step @ score), first, float(variance[-1]))


def departure(shape: PolynomialShape, members: Sequence[Member]) -> float:
    """By how many σ the members' residuals hold more than noise, in the terms that `shape` uses."""
    sums, used = [_sums(shape, member) for member in members], shape.coefficients != 0
    score = np.zeros(used.shape, complex)
    for each in sums:
        score[: len(each.shape_score)] += each.shape_score
    correction = np.linalg.solve(_root(shape, sums), score[..., None])[..., 0][used]
    # The cube root of a mean of powers is close to normal.
    return float(3 * (np.cbrt(np.mean(np.abs(correction) ** 2) / 2) - 1) * np.sqrt(used.sum()))


def _root(shape: PolynomialShape, sums: Sequence[_Sums]) -> np.ndarray:
    """L for each harmonic, such that the entries of L† · coefficients have unit, separate noise."""
    gram = np.zeros((*shape.coefficients.shape, shape.terms), complex)
    for each in sums:
        gram[: len(each.shape_matrix)] += each.shape_matrix
    ridge = 1e-12 * np.trace(gram, axis1=1, axis2=2).real + 1e-100
    return np.linalg.cholesky(gram + ridge[:, None, None] * np.eye(shape.terms))


def _sums(shape: PolynomialShape, member: Member) -> _Sums:
    pulse, matched = member.pulse, member.pulse.filter
    grid, noise, count = pulse.grid, matched.noise, len(shape.coefficients)
    gain_basis = shape.basis(grid.freq, min(_GAIN_TERMS, len(grid.freq)))
    by_tau = np.zeros_like(pulse.unit)
    if TAU in member.free:
        lever = (grid.freq / shape.ref_freq) ** shape.tau_index
        by_tau = pulse.change(
            -lever[:, None] * tail_slope(shape.screen, shape.tau_at(grid.freq), matched.omega)
        )
    by_gain = gain_basis.T[..., None] * pulse.scaled
    columns = np.concatenate([pulse.derivatives(member.entries), by_gain, by_tau[None]])
    weighted = columns
    if len(shared := noise.shared_harmonics):
        weighted = np.array([noise.solve(column) for column in columns])
    residual = pulse.weighted_residual
    residual = residual - dot(pulse.unit, residual)[:, None] * pulse.unit
    flat = columns.reshape(len(columns), -1).view(float)

    instrument = (
        matched.band.smearing * noise.scale * descattering(shape, shape.screen, grid, matched.count)
    )
    transfer = pulse.path.applied_to(instrument, pulse.gains, matched.omega).conj()
    basis = shape.basis(grid.freq)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    gram = ((transfer.real**2 + transfer.imag**2).T @ products).reshape(
        -1, shape.terms, shape.terms
    ) + 0j
    if len(shared):
        mimicked = _projected(basis, transfer[:, shared] * noise.directions)
        gram[shared] -= mimicked @ mimicked.conj().transpose(0, 2, 1)
    return _Sums(
        flat @ residual.view(float).ravel(),
        flat @ weighted.reshape(len(columns), -1).view(float).T,
        _projected(basis, (transfer * residual)[None])[:count, :, 0],
        gram[:count],
        _projected(basis, transfer * weighted)[:count],
    )


def _projected(basis: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Σ over channels of basis × image, over (harmonic, term, image)."""
    summed = basis.T @ np.ascontiguousarray(images).view(float)
    return np.asarray(summed.view(complex).transpose(2, 1, 0))


def _positions(members: Sequence[Member], starts: np.ndarray, parameter: str) -> list[int]:
    """Where the members that fit this parameter have it among all the unknowns."""
    pairs = zip(members, starts, strict=False)
    return [start + m.free.index(parameter) for m, start in pairs if parameter in m.free]


def _gauge(
    members: Sequence[Member], starts: np.ndarray, diagonal: np.ndarray, terms: int
) -> np.ndarray:
    """A penalty on what all members could do together while the shape undid it."""
    # The quiet members hold the shape in place, so that it stays where their sum was fitted.
    quiet = [i for i, member in enumerate(members) if TAU not in member.free] or range(len(members))
    anchors = [members[i] for i in quiet], starts[list(quiet)]
    groups = [_positions(*anchors, EPOCH), _positions(*anchors, DM) * (terms > 1)]
    for term in range(min(terms, _GAIN_TERMS)):
        places = zip(members, starts, starts[1:], strict=False)
        groups.append([at for m, a, b in places if (at := a + len(m.free) + term) < b])
    penalty = np.zeros((len(diagonal), len(diagonal)))
    for group in filter(None, groups):
        weight = diagonal[group]
        penalty[np.ix_(group, group)] += 100 * np.outer(weight, weight) / (weight.sum() + 1e-300)
    return penalty


def _bounded_solution(
    matrix: np.ndarray,
    score: np.ndarray,
    diagonal: np.ndarray,
    moving: np.ndarray,
    room: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The step, in which nothing falls by more than its `room`, and the unbounded variances."""
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    matrix = matrix * scale * scale[:, None] + 1e-9 * np.eye(len(scale))
    step, variance, moving = np.zeros(len(score)), np.full(len(score), np.inf), moving.copy()
    variance[moving] = np.linalg.inv(matrix[np.ix_(moving, moving)]).diagonal() * scale[moving] ** 2
    while moving.any():
        pull = score * scale - matrix[:, ~moving] @ (step / scale)[~moving]
        step[moving] = np.linalg.solve(matrix[np.ix_(moving, moving)], pull[moving]) * scale[moving]
        if not (stopped := step < -room).any():
            break
        step[stopped], moving[stopped] = -room[stopped], False
    return step, variance


def _allowed_share(member: Member, step: np.ndarray) -> float:
    """How much of the step can be taken while this member's model stays about linear."""
    pulse = member.pulse
    shift, stretch = step[: len(member.free)] @ levers(pulse.model, pulse.grid, member.entries)
    squares = (shift + stretch / 2) ** 2 + stretch**2
    lengths = squares / (pulse.width + pulse.path.tau) ** 2
    length = np.sqrt(np.average(lengths, weights=pulse.amplitudes**2 + 1e-12))
    return float(_LONGEST_STEP / (length + 1e-12))
