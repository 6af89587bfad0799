"""Trying models against one another on one spectrum.

Candidates are explored on coarse data, then polished and judged on the full data.
"""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect import starting
from pulsemorph.fitting.detect.detection import best_of, noise_factor, realigned
from pulsemorph.fitting.solve.problem import CLOSE, Model, Problem, Trial
from pulsemorph.fitting.solve.trust_region import Goal
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import ARRIVAL, RUNNING, SIGMA, rows

MODEL_ACCURACY = 1e-3
GLANCE = Goal(tolerance=0.05, passes=3)


class Contest:
    """`tried` keeps the best trial of each kind of model."""

    def __init__(self, problem: Problem, coarse: Problem) -> None:
        self.problem, self.coarse, self.options = problem, coarse, problem.options
        self.tried: dict[tuple[int, bool, str], Trial] = {}

    def explore(self, models: list[Model]) -> Trial:
        self.coarse = realigned(self.problem, self.coarse, models[0].theta)
        return best_of(self.coarse, [self.anchored(model) for model in models])

    def polish(self, model: Model, goal: Goal = CLOSE) -> Trial:
        return self.record(self.problem.solve(self.anchored(model), goal))

    def record(self, trial: Trial) -> Trial:
        model = trial.model
        kind = model.components, model.scattered, model.spectrum
        if kind not in self.tried or trial.point.exact or trial.chi2 < self.tried[kind].chi2:
            self.tried[kind] = trial
        return trial

    def prefers(
        self, simple: Trial, rich: Trial, threshold: float | None = None, white: bool = False
    ) -> bool:
        """Whether χ² falls by `threshold`, or else by BIC's price, in units of the real noise."""
        if threshold is None:
            threshold = (len(rich.point.x) - len(simple.point.x)) * np.log(self.problem.data.size)
        gain, price = simple.chi2 - rich.chi2, threshold * rich.temperature
        gain -= amplitude_price(rich, rich.amplitudes - simple.amplitudes)
        if gain < max(price, MODEL_ACCURACY**2 * rich.signal):
            return False
        return white or gain > price * noise_factor(self.coarse, rich.model, simple.model)

    def convert(self, model: Model, spectrum: str) -> Model:
        """The same shapes under another kind of spectrum."""
        if spectrum == model.spectrum:
            return model
        theta = model.theta.copy()
        if spectrum == "rpl":
            theta = starting.with_spectra(self.coarse, theta, model.rigid)
        elif model.rigid:
            rows(theta)[:, :ARRIVAL] -= rows(theta)[0, :ARRIVAL]
        elif spectrum == "gain":
            # Straight lines through each log spectrum, weighted where the whole pulse is bright.
            freq, ref_freq = self.problem.outline.freq, self.problem.sampling.ref_freq
            logs = par.log_spectra(theta, freq, ref_freq)
            logs = np.maximum(logs - logs.max(), -12)
            design = np.log(freq / ref_freq)[:, None] ** np.arange(min(2, len(freq)))
            weight = np.exp(logs).sum(axis=0)[:, None]
            lines = np.linalg.lstsq(design * weight, logs.T * weight)[0].T
            rows(theta)[:, :ARRIVAL] = 0
            rows(theta)[:, : lines.shape[1]] = lines
        else:
            rows(theta)[:, :ARRIVAL] = 0
        return replace(model, theta=theta, spectrum=spectrum)

    def anchored(self, model: Model) -> Model:
        """Under a gain, spectra are relative to the first component: make it the brightest."""
        if model.spectrum != "gain" or model.rigid:
            return model
        theta = model.theta.copy()
        each = rows(theta)
        if not self._has_lists():
            logs = par.log_spectra(theta, self.problem.outline.freq, self.problem.sampling.ref_freq)
            each[:] = each[np.argsort(0.5 * np.log(each[:, SIGMA]) - logs.mean(axis=1))]
        each[:, :RUNNING] -= each[0, :RUNNING]
        return replace(model, theta=theta)

    def _has_lists(self) -> bool:
        return any(len(v) > 1 for v in (*self.options.fix.values(), *self.options.bounds.values()))


def amplitude_price(trial: Trial, count: int | None = None) -> float:
    """What n free amplitudes, by default all, must gain: n from noise, and then 5σ more.

    BIC would ask n ln(samples), and so keep a smooth spectrum that is plainly wrong. Amplitudes
    that are mostly noise cost much precision, so those must gain half as much again.
    """
    count = trial.amplitudes if count is None else count
    return count + max(5 * np.sqrt(2 * count), 0.5 * count * (trial.temperature > 2))
