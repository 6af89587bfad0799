"""Fitting Gaussians in noise that is red, or shared between channels.

With r the residual harmonics and N their covariance, χ² = r† N⁻¹ r. This descent is slow beside the
kernel's, so it only finishes a model that is already close.
"""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.solve.trust_region import Goal, Point, minimise
from pulsemorph.model.engines.dispatch import render
from pulsemorph.model.engines.fourier import Harmonics, profiles_of
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.harmonic import HarmonicNoise

_GOAL = Goal(tolerance=0.02, passes=12)
_STEP = 0.01  # for a derivative, in widths of the pulse
_SMOOTH_TERMS = 3


@dataclass(frozen=True, eq=False)
class SpectrumInNoise:
    spectrum: Harmonics
    noise: HarmonicNoise
    grid: Grid  # of the same channels, on which the model is sampled
    present: np.ndarray  # the samples that are not masked
    sampling: Sampling
    free_form: np.ndarray  # the harmonics of a free-form fit

    def residual(self, model: PulseModel) -> np.ndarray:
        """Times the noise's `scale`.

        Amplitudes that were wholly free would fit interference. They follow those of `free_form`,
        times a smooth spectrum.
        """
        return self._residual_of(model, self._parts(model))

    def _parts(self, model: PulseModel) -> np.ndarray:
        """The harmonics of each component."""
        return np.array([self._harmonics(model.only([index])) for index in range(model.components)])

    def _parts_near(self, model: PulseModel, near: PulseModel, parts: np.ndarray) -> np.ndarray:
        """`_parts` of a model, given those of one that may share some components with it."""
        moved = (model.theta != near.theta)[model.entries_by_component].any(axis=1)
        parts = parts.copy()
        for index in np.flatnonzero(moved):
            parts[index] = self._harmonics(model.only([index]))
        return parts

    def _residual_of(self, model: PulseModel, parts: np.ndarray) -> np.ndarray:
        count = model.spectrum.amplitudes_per_channel(model.components)
        basis = parts.swapaxes(0, 1) if count > 1 else parts.sum(axis=0)[:, None]
        data, scale = self.spectrum.values * self.noise.scale, self.noise.scale
        if not count:
            return np.asarray(data - basis[:, 0] * scale)
        inverse = np.linalg.pinv((basis.conj() @ basis.transpose(0, 2, 1)).real)
        amplitudes = inverse @ (basis.conj() @ self.free_form[..., None]).real
        x = np.log(self.grid.freq / self.grid.centre)[:, None]
        pulse = np.sum(amplitudes * basis, axis=1) * scale
        terms = np.array([pulse * x**power for power in range(min(_SMOOTH_TERMS, len(x)))])
        weighted = np.array([self.noise.without_shared(each).ravel().conj() for each in terms])
        gram = (weighted @ terms.reshape(len(terms), -1).T).real
        factors = np.linalg.pinv(gram) @ (weighted @ data.ravel()).real
        return np.asarray(data - np.tensordot(factors, terms, 1))

    def interference(self, scaled: np.ndarray) -> np.ndarray:
        """The samples of the likeliest part of a `residual` that is not white noise."""
        noise = self.noise
        kept = noise.without_shared(scaled) * noise.scale * noise.white[:, None]
        return profiles_of(self.spectrum.grid, scaled / noise.scale - kept)

    def _harmonics(self, model: PulseModel) -> np.ndarray:
        values = render(self.grid, model, self.sampling) * self.present
        return Harmonics.of(self.spectrum.grid, values).values

    def refined(self, problem: Problem, model: PulseModel) -> PulseModel:
        """`problem` says which parameters are free."""
        parameters = problem.free_parameters(model)
        start, lower, upper = map(
            parameters.pick, (parameters.base, parameters.lower, parameters.upper)
        )

        def metric(x: np.ndarray) -> np.ndarray:
            return parameters.metric(x, problem.outline)

        def evaluate(x: np.ndarray, exact: bool) -> Point:
            here = parameters.model(x)
            parts = self._parts(here)
            left = self._residual_of(here, parts)
            steps = _STEP / np.sqrt(metric(x).diagonal())
            steps *= np.where(x + steps > upper, -1, 1)
            nudged = (parameters.model(x + step) for step in np.diag(steps))
            slopes = np.array(
                [
                    left - self._residual_of(each, self._parts_near(each, here, parts))
                    for each in nudged
                ]
            )
            weighted = np.array([self.noise.without_shared(each) for each in slopes])
            slopes, weighted = (a.reshape(len(x), -1) / steps[:, None] for a in (slopes, weighted))
            matrix, score = (weighted.conj() @ slopes.T).real, (weighted.conj() @ left.ravel()).real
            chi2 = np.vdot(left, self.noise.without_shared(left)).real
            return Point(x, float(chi2), score, matrix, matrix, True)

        if not len(start):
            return model
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return parameters.model(minimise(evaluate, metric, start, lower, upper, _GOAL)[0].x)
