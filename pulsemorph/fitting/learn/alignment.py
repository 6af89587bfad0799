"""How well a learned shape is aligned across its band.

A small error of timing that varies with frequency is too weak to see in any one harmonic, so
shrinkage leaves it in. Yet scintillation weights the band differently in each epoch, and turns
that error into a change of DM. So it is measured in all harmonics together, and taken out.
"""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.learn.joint import Member
from pulsemorph.fitting.learn.teachers import LearnedShape

_PRIOR = 0.3  # of the pulse's width; it matters only where the teachers' bands hardly overlap


@dataclass(frozen=True, eq=False)
class Alignment:
    """Delays in seconds at some frequencies."""

    delay: np.ndarray  # by which the shape should be moved
    modes: np.ndarray  # (mode, frequency): independent 1σ errors of that delay


def alignment(learned: LearnedShape, freq: np.ndarray) -> Alignment:
    """A delay that is constant, or that goes as ν⁻², belongs to the zero points and is left out."""
    shape, pulses = learned.shape, [teacher.pulse for teacher in learned.teachers]
    if shape.terms <= 2:
        return Alignment(np.zeros(len(freq)), np.zeros((0, len(freq))))

    def functions(at: np.ndarray) -> np.ndarray:
        basis = shape.basis(at).copy()
        basis[:, 1] = (at / shape.low) ** -2
        return basis

    own = [functions(pulse.grid.freq) for pulse in pulses]
    weighted = np.vstack(
        [np.abs(p.amplitudes)[:, None] / p.width * f for p, f in zip(pulses, own, strict=True)]
    )
    free = np.vstack(
        [-np.linalg.lstsq(weighted[:, :2], weighted[:, 2:])[0], np.eye(shape.terms - 2)]
    )
    width = min(pulse.width for pulse in pulses)
    score, matrix = np.zeros(shape.terms - 2), np.eye(shape.terms - 2) / (_PRIOR * width) ** 2
    for teacher, basis in zip(learned.teachers, own, strict=True):
        count = len(teacher.member.free)
        _, pull, gram, _ = teacher.pulse.equations(teacher.member.entries, (basis @ free).T)
        follows = gram[count:, :count] @ _inverse(gram[:count, :count])
        score += pull[count:] - follows @ pull[:count]
        matrix += gram[count:, count:] - follows @ gram[:count, count:]
    root = np.linalg.inv(np.linalg.cholesky(matrix))
    modes = root @ (functions(freq) @ free).T
    return Alignment(root @ score @ modes, modes)


def alignment_covariance(member: Member, modes: np.ndarray) -> np.ndarray:
    """What those errors, given in each channel, add to the covariance of a rigid pulse's θ."""
    count, gram = len(member.free), member.pulse.equations(member.entries, modes)[2]
    follows = np.array([member.pulse.model.mask(name) for name in member.free]).T
    response = follows @ _inverse(gram[:count, :count]) @ gram[:count, count:]
    return np.asarray(response @ response.T)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = (matrix.diagonal() + 1e-300) ** -0.5
    return np.asarray(
        np.linalg.pinv(matrix * scale * scale[:, None], 1e-10) * scale * scale[:, None]
    )
