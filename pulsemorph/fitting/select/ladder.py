"""Adding Gaussians to a folded pulse until it is right to a few percent."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search.starting import split
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.problem import FittedModel
from pulsemorph.fitting.solve.trust_region import Goal
from pulsemorph.model.pulse import PulseModel

_FIRST_PASSES, _SETTLED = Goal(tolerance=0.3, passes=4), Goal(tolerance=0.3, passes=25)
_TRIAL_WIDTHS = 8


@dataclass(frozen=True, eq=False)
class Ladder:
    """The problem has a gain in each of a few sub-bands, a prior, and tempered noise."""

    problem: HarmonicProblem

    @property
    def price(self) -> float:
        """Of a component."""
        return POLICY.parameter_price(4, self.problem.data.size)

    def score(self, fitted: FittedModel) -> float:
        return fitted.chi2 + self.price * fitted.model.components

    def best(self, *starts: PulseModel) -> FittedModel:
        """The most promising start is followed to its end."""
        models = [_brightest_first(start) for start in starts]
        if len(models) > 1:
            begun = min(
                (self.problem.solve(model, _FIRST_PASSES) for model in models), key=self.score
            )
            if begun.converged:
                return begun
            models = [begun.model]
        return self.problem.solve(models[0], _SETTLED)

    def climbed(self, fitted: FittedModel, most: int) -> FittedModel:
        while fitted.model.components < most:
            richer = self.best(*_with_one_more(fitted))
            if not self.score(richer) < self.score(fitted):
                break
            fitted = richer
        return fitted

    def pruned(self, fitted: FittedModel) -> FittedModel:
        """Without the components that the others can stand in for."""
        while (model := fitted.model).components > 1:
            every = np.arange(model.components)
            simpler = self.best(
                *(model.only(every != index) for index in np.argsort(_power(model))[:2])
            )
            if not self.score(simpler) < self.score(fitted):
                break
            fitted = simpler
        return fitted


def _power(model: PulseModel) -> np.ndarray:
    return np.asarray(model["log_fluence"] - 0.5 * np.log(model["burst_width"]))


def _brightest_first(model: PulseModel) -> PulseModel:
    """The gains are those of the first component, so it must not fade away."""
    return model.only(np.argsort(-_power(model))).relative_to(0, "log_fluence", "spectral_index")


def _with_one_more(fitted: FittedModel) -> list[PulseModel]:
    """With a component where the residuals call for one, or with the nearest one in two."""
    model, span = fitted.model, fitted.pulse.grid.span
    new = _best_addition(fitted)
    gaps = (model["arrival_time"] - new["arrival_time"] + span / 2) % span - span / 2
    nearest = int(np.argmax(_power(model) - np.log1p((gaps / (2 * model["burst_width"])) ** 2)))
    sigma = model["burst_width"][nearest]
    return [
        model.plus(new),
        split(model, nearest, [-0.7 * sigma, 0.7 * sigma], [0.65 * sigma] * 2),
        split(model, nearest, [0.0, 0.0], [0.6 * sigma, 1.6 * sigma]),
    ]


def _best_addition(fitted: FittedModel) -> PulseModel:
    """The Gaussian, with the first one's spectrum and tail, that best matches the residuals."""
    pulse, model = fitted.pulse, fitted.model
    matched, grid = pulse.filter, pulse.grid
    transfer = matched.band.smearing * matched.noise.scale / grid.span + 0j
    transfer = pulse.path.applied_to(transfer, pulse.gains, matched.omega)
    widths = np.geomspace(
        max(model["burst_width"].min() / 2, grid.step / 2), grid.span / 8, _TRIAL_WIDTHS
    )
    shapes = np.exp(-0.5 * np.outer(widths, matched.omega) ** 2)
    overlap = shapes * np.sum(transfer.conj() * pulse.weighted_residual, axis=0)
    norm = np.sqrt(shapes**2 @ np.sum(np.abs(transfer) ** 2, axis=0))[:, None] + 1e-300
    points = 4 * matched.count
    snr = scipy.fft.irfft(np.pad(overlap, ((0, 0), (1, 0))), points, norm="forward") / (2 * norm)
    row, column = np.unravel_index(np.argmax(snr), snr.shape)
    one = model.only([0]).delayed(column * grid.span / points)
    return one.set(
        burst_width=widths[row], log_fluence=np.log(max(snr[row, column], 1) / norm[row, 0])
    )
