"""Trying models against one another on one spectrum.

Candidates are explored on sub-bands, then polished and judged on the full data.
"""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting.detect.detection import component_noise, subtracted_noise
from pulsemorph.fitting.detect.interference import narrow_interference
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.residuals.samples import narrow_bands
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.select.components import improves
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import CLOSE, FIRST_LOOK, FittedModel
from pulsemorph.fitting.solve.several_starts import best_of, realigned
from pulsemorph.fitting.solve.trust_region import Goal
from pulsemorph.model.laws import GAIN
from pulsemorph.model.laws.spectral import SpectralLaw
from pulsemorph.model.pulse import PulseModel

_LARGE = 2**21  # samples


def _kind(model: PulseModel) -> tuple[object, ...]:
    return model.components, model.scattered, model.spectrum, model.screen


def _lies_within(model: PulseModel, earlier: PulseModel) -> bool:
    """Whether each component arrives within three widths of an earlier one."""
    gaps = np.abs(model["arrival_time"][:, None] - earlier["arrival_time"])
    return bool((gaps < 3 * earlier["burst_width"]).any(axis=1).all())


class ModelSelector:
    """`tried` keeps the best fit of each kind of model. It is a `ComponentSearch`."""

    def __init__(
        self,
        problem: SampleProblem,
        coarse: SampleProblem,
        is_train: bool = False,
        most_components: int = POLICY.most_components,
    ) -> None:
        self.problem, self.coarse, self.options = problem, coarse, problem.options
        self.samples, self.is_train = problem.data.size, is_train
        self.most_components, self.before_subtraction = most_components, problem.before_subtraction
        # With so many samples, the sub-bands leave a model as good as fitted.
        is_large = problem.data.size > _LARGE and coarse is not problem
        self.first_look = replace(FIRST_LOOK, passes=1) if is_large else FIRST_LOOK
        self.tried: dict[tuple[object, ...], FittedModel] = {}
        self.extended: list[tuple[FittedModel, FittedModel]] = []  # on sub-bands: before and after

    def explore(self, models: list[PulseModel]) -> FittedModel:
        self.coarse = realigned(self.problem, self.coarse, models[0])
        return best_of(self.coarse, [self.anchored(model) for model in models])

    def polish(self, model: PulseModel, goal: Goal = CLOSE) -> FittedModel:
        return self.record(self.problem.solve(self.anchored(model), goal))

    def challenge(
        self, model: PulseModel, leader: FittedModel, allowance: float = 0
    ) -> FittedModel:
        """Polished only if a first look leaves it any hope of coming within `allowance` in χ²."""
        fitted = self.polish(model, self.first_look)
        hopeless = POLICY.hopeless_loss * np.log(self.samples) * leader.chi2_inflation
        hopeless += POLICY.least_share * leader.signal
        if fitted.converged or fitted.chi2 > leader.chi2 + allowance + hopeless:
            return fitted
        return self.polish(fitted.model)

    def record(self, fitted: FittedModel) -> FittedModel:
        kind = _kind(fitted.model)
        if kind not in self.tried or fitted.point.exact or fitted.chi2 < self.tried[kind].chi2:
            self.tried[kind] = fitted
        return fitted

    def with_spectrum(self, model: PulseModel, law: SpectralLaw) -> PulseModel:
        """The same shapes under another kind of spectrum."""
        if law == model.spectrum:
            return model
        if not law.free_amplitudes:
            return starting.with_spectra(self.coarse, model, law)
        changed = model.with_parts(spectrum=law)
        if model.rigid:
            return changed.relative_to(0, *changed.spectral_names)
        if not law.relative:
            return changed.flat()
        # Straight lines through each log spectrum, weighted where the whole pulse is bright.
        freq = self.problem.outline.freq
        logs = model.log_spectra(freq)
        logs = np.maximum(logs - logs.max(), -12)
        design = np.log(freq / model.ref_freq)[:, None] ** np.arange(min(2, len(freq)))
        weight = np.exp(logs).sum(axis=0)[:, None]
        lines = np.linalg.lstsq(design * weight, logs.T * weight)[0]
        return changed.flat().set(**dict(zip(changed.spectral_names, lines, strict=False)))

    def anchored(self, model: PulseModel) -> PulseModel:
        """Where spectra are relative to the first component's, make that the brightest."""
        if not model.spectrum.relative or model.rigid:
            return model
        if not self.options.has_lists:
            brightness = model.log_spectra(self.problem.outline.freq).mean(axis=1)
            model = model.only(np.argsort(0.5 * np.log(model["burst_width"]) - brightness))
            if "dm" not in self.options.fix and "component_dm" in self.options.free:
                model = model.with_offsets_absorbed()
        return model.relative_to(0, "log_fluence", "spectral_index")

    def grown_on_subbands(self, fitted: FittedModel) -> FittedModel:
        """With the components that the sub-bands alone leave in no doubt, which is much quicker."""
        if self.coarse is self.problem or fitted.signal < POLICY.always_a_pulse:
            return fitted
        small = ModelSelector(self.coarse, self.coarse, self.is_train, self.most_components)
        small.samples, small.before_subtraction = self.samples, self.before_subtraction
        small.extended = self.extended
        first = last = self.explore([fitted.model])
        while last.model.components < self.most_components:
            richer = small.with_one_more(last)
            if richer is None or not improves(small, last, richer):
                break
            last = richer
        return fitted if last is first else self.polish(last.model)

    def with_one_more(self, fitted: FittedModel) -> FittedModel | None:
        before = self.explore([fitted.model])
        after = self._extend(before)
        promising = before.chi2 - after.chi2 > POLICY.promising_price * np.log(self.samples)
        richer = self.polish(after.model, CLOSE if promising else self.first_look)
        pays = improves(self, fitted, richer, in_white_noise=True)
        return richer if pays and self._is_pulse(before, after) else None

    def _extend(self, before: FittedModel) -> FittedModel:
        """The best model with another component, on sub-bands. None is searched for twice."""
        for earlier, after in self.extended:
            if _kind(earlier.model) == _kind(before.model) and abs(earlier.chi2 - before.chi2) < 1:
                return after
        after = self.explore(starting.with_one_more(self.coarse, before.model))
        self.extended.append((before, after))
        return after

    def with_one_fewer(self, fitted: FittedModel) -> FittedModel | None:
        full = self.explore([fitted.model])
        every = np.arange(full.model.components)
        best = self.explore([full.model.only(every != index) for index in every])
        hopeless = POLICY.hopeless_loss * np.log(self.samples) * fitted.chi2_inflation
        return None if best.chi2 - full.chi2 > hopeless else self.polish(best.model)

    def noise_factor(self, simple: FittedModel, rich: FittedModel) -> float:
        return self.noise_between(simple.model, rich.model)

    def noise_between(self, simple: PulseModel, rich: PulseModel) -> float:
        if self.before_subtraction is not None:
            return subtracted_noise(self.before_subtraction, rich, simple)
        return component_noise(self.coarse, rich, simple, self.is_train)

    def _is_pulse(self, before: FittedModel, after: FittedModel) -> bool:
        """Whether a component added on the sub-bands is structure in time, and astronomical."""
        # Sub-bands that lose by it would shrink the total, and make any component look narrow.
        fall = np.maximum(before.sums.solution[:, 0] - after.sums.solution[:, 0], 0)
        signal, live = self.coarse.data.null - before.sums.solution[:, 0], self.coarse.data.live
        narrow, main_is_narrow = (
            narrow_bands(v[live], POLICY.narrow_share).any() for v in (fall, signal)
        )
        # Where one wide component stands for several sub-bursts, what is left of each is narrow.
        narrow &= self.coarse.grid.folded or not _lies_within(after.model, before.model)
        if (narrow and not main_is_narrow) or narrow_interference(
            self.coarse, after.model, fall
        ).any():
            return False
        if before.model.spectrum.free_amplitudes or len(self.coarse.grid.freq) <= 3:
            return True
        # A bump in the spectrum is as wide in time as the pulse, so a far sharper component is not.
        sharpest, earlier = (each.model["burst_width"].min() for each in (after, before))
        if self.coarse.grid.step / 2 < sharpest < POLICY.sharper_component * earlier:
            return True
        # Free gains take up any bump in the spectrum, so a real component must improve on them.
        bumpy, both = (self.explore([self.with_spectrum(e.model, GAIN)]) for e in (before, after))
        best = min(both.chi2, after.chi2 - bumpy.amplitudes)
        return bumpy.chi2 - best > POLICY.promising_price * np.log(self.samples)
