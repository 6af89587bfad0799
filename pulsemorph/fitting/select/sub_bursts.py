"""Sub-bursts that step down in frequency, which pass for one component at too high a DM.

Components that are added at that DM cannot undo it. So rivals are built up with DM held where the
structure is sharpest, and where the array was dedispersed, and only then is DM let go.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.errors.covariance import estimate_errors
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.search.boxcars import find_peaks
from pulsemorph.fitting.search.structure import sharpest_dm
from pulsemorph.fitting.select.choice import Choice, choose
from pulsemorph.fitting.select.selector import ModelSelector
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import ROUGH, FittedModel
from pulsemorph.model.laws import GAIN
from pulsemorph.model.pulse import PulseModel


def choose_for_burst(problem: SampleProblem, detection: Detection, most: int) -> Choice:
    choice = choose(problem, detection, most)
    if problem.options.components or "dm" in problem.options.fix or detection.dm_range is None:
        return choice
    selector = ModelSelector(problem, detection.coarse)
    first = selector.explore([choice.fitted.model])
    rivals = [
        rival
        for dm in _other_dms(selector.coarse, choice.fitted)
        if (rival := _built_at(selector, first, dm)) and _differs(rival.model.dm, choice.fitted)
    ]
    if not rivals or _merit(best := min(rivals, key=_merit)) > _merit(first):
        return choice
    # Scintles in a smooth spectrum are not sub-bursts.
    if _merit(selector.explore([selector.with_spectrum(first.model, GAIN)])) < _merit(best):
        return choice
    other = choose(problem, replace(detection, fitted=best), most)
    winner = min(choice, other, key=lambda each: problem.bic(each.fitted))
    tried = [*choice.tried, *other.tried]
    alike = [selector.polish(best.model), other.fitted] if winner is choice else []
    if winner is other and _merit(first) < _merit(best) + POLICY.plausible_bic:
        alike = [choice.fitted]
    alike = [each for each in alike if _differs(each.model.dm, winner.fitted)]
    return Choice(winner.fitted, tried, alike=alike)


def _differs(dm: float, fitted: FittedModel) -> bool:
    return bool(abs(dm - fitted.model.dm) > POLICY.other_dm * estimate_errors(fitted)["dm"])


def _merit(fitted: FittedModel) -> float:
    """χ², with a price for each parameter that noise seldom pays. BIC's is far higher."""
    price = POLICY.alike_price * len(fitted.point.x) * fitted.chi2_inflation
    return fitted.chi2 + price + POLICY.amplitude_price(fitted.amplitudes, fitted.chi2_inflation)


def _other_dms(coarse: SampleProblem, fitted: FittedModel) -> Iterator[float]:
    """Those that differ from the fit's and from each other, but would not tear the burst apart."""
    model, bands = fitted.model, coarse.coarsened(fitted.model.dm)[1]
    structure = sharpest_dm(bands.values / bands.noise[:, None], bands.grid)
    taken, least = [model.dm], POLICY.other_dm * estimate_errors(fitted)["dm"]
    for dm in structure.dm, coarse.grid.dm_incoherent, structure.rival_dm:
        is_new = np.all(np.abs(dm - np.array(taken)) > least)
        if is_new and abs(dm - model.dm) * coarse.grid.sweep_per_dm < coarse.grid.span:
            taken.append(dm)
            yield dm


def _built_at(selector: ModelSelector, first: FittedModel, dm: float) -> FittedModel | None:
    """Components are added while each pays, and while they may yet catch up with `first`."""
    coarse = selector.coarse
    held = coarse.fixing(dm=dm)
    ladder = ModelSelector(held, held)
    if (seed := _seed(held, dm)) is None:
        return None
    fitted = ladder.explore([ladder.with_spectrum(seed, first.model.spectrum)])
    for left in range(first.model.components + POLICY.most_sub_bursts, 1, -1):
        richer = ladder.explore(starting.with_one_more(held, fitted.model)[:3])
        gain = _merit(fitted) - _merit(richer)
        fitted = richer if gain > 0 else fitted
        if not gain * left > max(_merit(richer) - _merit(first), 0):
            break
    return coarse.solve(fitted.model, ROUGH)


def _seed(held: SampleProblem, dm: float) -> PulseModel | None:
    """One Gaussian on the brightest peak at this DM."""
    peaks = find_peaks(held.coarsened(dm)[1], dm, (dm, dm))
    return starting.with_spectra(held, starting.from_peak(held, peaks[0])[0]) if peaks else None
