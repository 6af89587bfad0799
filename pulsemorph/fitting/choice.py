"""Choosing the number of components, the spectrum, and whether there is scattering.

Candidates are found on coarse data, and each is then polished and judged on the full data.
"""

from dataclasses import replace

import numpy as np

from pulsemorph.fitting import starting
from pulsemorph.fitting.detection import Detection, best_of, noise_factor, realigned
from pulsemorph.fitting.options import MAX_COMPONENTS
from pulsemorph.fitting.problem import CLOSE, FINAL, Model, Problem, Trial, is_slight
from pulsemorph.fitting.residuals import misfit
from pulsemorph.fitting.scattering import SCATTERING_THRESHOLD, without_scattering
from pulsemorph.fitting.solver import Goal
from pulsemorph.fitting.uncertainty import estimate_errors
from pulsemorph.fitting.vetting import narrow_interference
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import ARRIVAL, DM, RUNNING, SIGMA, TAU, rows

_MODEL_ACCURACY = 1e-3
LOOK_AHEAD = 2
# Real tails are not quite exponential, so a component in one pays ten times BIC's 5 ln(samples).
_IN_TAIL = 50
_GLANCE = Goal(tolerance=0.05, passes=3)


class Chooser:
    """One run of the choice. `tried` keeps the best trial of each kind of model."""

    def __init__(self, problem: Problem, detection: Detection) -> None:
        self.problem, self.options = problem, problem.options
        self.coarse = detection.coarse
        self.first = detection.trial.model
        self.tried: dict[tuple[int, bool, str], Trial] = {}

    def run(self) -> Trial:
        options = self.options
        model = self._loosened(self._as(self.first, options.spectrum or "rpl"))
        if model is not self.first:
            model = self._explore([model]).model
        model, first = self._filled(model), model
        if options.components and options.spectrum and options.scattering is not None:
            return self._record(self.problem.solve(model, FINAL))
        trial = self._polish(model)
        trial = self._grown(trial) if options.spectrum else self._with_best_spectrum(trial, first)
        if options.scattering is None:
            trial = self._with_or_without_scattering(trial)
        return self._record(self.problem.solve(trial.model, replace(FINAL, warm=True)))

    def as_gain(self, model: Model) -> Model:
        return self._anchored(self._as(model, "gain"))

    def _loosened(self, model: Model) -> Model:
        return replace(model, indices=True) if set(self.options.free) & set(par.GLOBAL) else model

    def _explore(self, models: list[Model]) -> Trial:
        self.coarse = realigned(self.problem, self.coarse, models[0].theta)
        return best_of(self.coarse, [self._anchored(model) for model in models])

    def _polish(self, model: Model, goal: Goal = CLOSE) -> Trial:
        return self._record(self.problem.solve(self._anchored(model), goal))

    def _record(self, trial: Trial) -> Trial:
        model = trial.model
        kind = model.components, model.scattered, model.spectrum
        if kind not in self.tried or trial.point.exact or trial.chi2 < self.tried[kind].chi2:
            self.tried[kind] = trial
        return trial

    def _as(self, model: Model, spectrum: str) -> Model:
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

    def _anchored(self, model: Model) -> Model:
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

    def _filled(self, model: Model) -> Model:
        """Add components up to the number asked for. Lists then apply in order of arrival."""
        wanted = self.options.components or 0
        if model.components >= wanted:
            return model
        problem, coarse = self.problem, self.coarse
        single = {name: v for name, v in self.options.fix.items() if len(v) == 1}
        bounds = {name: v for name, v in self.options.bounds.items() if len(v) == 1}
        loose = replace(coarse, options=replace(self.options, fix=single, bounds=bounds))
        while model.components < wanted:
            starts = [self._anchored(start) for start in starting.with_one_more(loose, model)]
            model = best_of(loose, starts).model
        theta = model.theta.copy()
        rows(theta)[:] = rows(theta)[np.argsort(rows(theta)[:, ARRIVAL])]
        lists = tuple(name for name, values in problem.guess.items() if len(values) > 1)
        if model.spectrum != "rpl":
            lists = tuple(name for name in lists if name not in par.SPECTRAL)
        return self._explore([replace(model, theta=starting.overlay(problem, theta, lists))]).model

    def _prefers(
        self, simple: Trial, rich: Trial, threshold: float | None = None, white: bool = False
    ) -> bool:
        """Whether χ² falls by `threshold`, or else by BIC's price, in units of the real noise."""
        if threshold is None:
            threshold = (len(rich.point.x) - len(simple.point.x)) * np.log(self.problem.data.size)
        gain, price = simple.chi2 - rich.chi2, threshold * rich.temperature
        if gain < max(price, _MODEL_ACCURACY**2 * rich.signal):
            return False
        return white or gain > price * noise_factor(self.coarse, rich.model, simple.model)

    def _grown(self, trial: Trial, rival: Trial | None = None) -> Trial:
        """Add components while they pay, then drop those that no longer do.

        Real pulses are not sums of Gaussians and real noise is not white, so BIC alone goes on
        adding components that fit ripples, or slight ones that only trade against DM and τ.
        From such a step on, the last sound model is `settled`. It stands unless the steps lead
        to a sound or a complete description; the richer models show how far the answer can move.
        """
        if self.options.components:
            return trial
        settled, patience = None, LOOK_AHEAD
        while trial.model.components < MAX_COMPONENTS:
            richer = self._with_one_more(trial)
            if richer is None:
                break
            slight = is_slight(trial.signal, richer.signal)
            sound = self._prefers(settled or trial, richer)
            if sound and not slight:
                settled, patience = None, LOOK_AHEAD
            elif settled is None and (not sound or _moves_the_answer(trial, richer)):
                settled = trial
            elif settled and (patience := patience - slight) < 0:
                return self._pruned(settled)
            step, trial = trial.chi2 - richer.chi2, richer
            # Gains shrink from step to step, so stop once they cannot catch up with the rival.
            left = MAX_COMPONENTS - trial.model.components
            if rival and trial.chi2 - 2 * left * step > rival.chi2 + _amplitude_price(rival):
                return trial
        return self._pruned(settled if settled and not self._completes(settled, trial) else trial)

    def _with_one_more(self, trial: Trial) -> Trial | None:
        """The best model with another component, if that pays in white noise."""
        before = self._explore([trial.model])
        after = self._explore(starting.with_one_more(self.coarse, before.model))
        promising = before.chi2 - after.chi2 > 2 * np.log(self.problem.data.size)
        richer = self._polish(after.model, CLOSE if promising else _GLANCE)
        pays = self._prefers(trial, richer, white=True)
        return richer if pays and self._is_pulse(before, after) else None

    def _is_pulse(self, before: Trial, after: Trial) -> bool:
        """Whether a component added on the coarse data is structure in time, and astronomical."""
        drop = before.sums.solution[:, 0] - after.sums.solution[:, 0]
        if narrow_interference(self.coarse, after.model, drop).any():
            return False
        if before.model.spectrum != "rpl" or len(self.coarse.grid.freq) <= 3:
            return True
        # Free gains take up any bump in the spectrum, so a real component must improve on them.
        bumpy = self._explore([self._as(before.model, "gain")])
        both = self._explore([self._as(after.model, "gain")])
        best = min(both.chi2, after.chi2 - bumpy.amplitudes)
        return bumpy.chi2 - best > 2 * np.log(self.problem.data.size)

    def _completes(self, simple: Trial, rich: Trial) -> bool:
        """Whether `rich` leaves only noise, and by more than a tail's true shape could explain."""
        residual = self.problem.residual(rich.model)
        if misfit(residual, rich.theta[DM]) > 1:
            return False
        in_tail = 3 * estimate_errors(rich).sigma[TAU] < rich.theta[TAU] < simple.theta[TAU]
        price = _IN_TAIL * np.log(self.problem.data.size) * rich.temperature
        return not in_tail or simple.chi2 - rich.chi2 > price

    def _pruned(self, trial: Trial) -> Trial:
        while trial.model.components > 2:
            full = self._explore([trial.model])
            each, theta = rows(full.theta), full.theta
            fewer = [np.append(theta[:4], np.delete(each, i, axis=0)) for i in range(len(each))]
            best = self._explore([replace(full.model, theta=theta) for theta in fewer])
            if best.chi2 - full.chi2 > 20 * np.log(self.problem.data.size) * trial.temperature:
                break
            simpler = self._polish(best.model)
            if self._prefers(simpler, trial):
                break
            trial = simpler
        return trial

    def _with_best_spectrum(self, smooth: Trial, first: Model) -> Trial:
        """A gain in each channel, unless running power laws do as well."""
        starts = []
        if first.components < smooth.model.components:
            # Components that were added under a power law may be bumps in the spectrum.
            starts.append(self._filled(self._explore([self._as(first, "gain")]).model))
        gain = self._gain_instead(smooth, *starts)
        if gain is None:
            grown = self._grown(smooth)
            return grown if grown is smooth else self._gain_instead(grown) or grown
        gain = self._grown(gain)
        smooth = self._grown(smooth, rival=gain)
        extra = max(len(gain.point.x) - len(smooth.point.x), 0) * np.log(self.problem.data.size)
        return gain if smooth.chi2 - gain.chi2 > _amplitude_price(gain) + extra else smooth

    def _gain_instead(self, smooth: Trial, *starts: Model) -> Trial | None:
        if len(self.problem.full_grid.freq) <= 3:
            return None
        model = self._as(smooth.model, "gain")
        if model.components > 1 and not model.rigid:
            model = self._explore([model, *starts]).model
        gain = self._polish(model, replace(_GLANCE, passes=1))
        if smooth.chi2 - gain.chi2 < max(_amplitude_price(gain), _MODEL_ACCURACY**2 * gain.signal):
            return None
        return self._polish(model)

    def _with_or_without_scattering(self, scattered: Trial) -> Trial:
        plain = self._polish(self._explore(without_scattering(self.problem, scattered.model)).model)
        if not self._prefers(plain, scattered, SCATTERING_THRESHOLD):
            return plain if scattered.theta[TAU] == 0 else self._pruned(plain)
        if self.options.components or plain.model.components == MAX_COMPONENTS:
            return scattered
        # A trailing component can pass for a tail.
        before = self._explore([plain.model])
        after = self._explore(starting.with_one_more(self.coarse, before.model))
        rival = self._polish(after.model, _GLANCE)
        if rival.chi2 < scattered.chi2:
            rival = self._polish(rival.model)
        if not self._prefers(scattered, rival):
            return scattered
        # A bump in the spectrum may be what it has gained by, so compare under free gains too.
        if rival.model.spectrum == "rpl" and len(self.coarse.grid.freq) > 3:
            tail, pair = (self._explore([self._as(t.model, "gain")]) for t in (scattered, rival))
            if pair.chi2 > tail.chi2:
                return scattered
        doubtful = is_slight(scattered.signal, rival.signal) and not self._completes(
            scattered, rival
        )
        return scattered if doubtful else rival


def _moves_the_answer(simple: Trial, rich: Trial) -> bool:
    """Whether DM or τ changes by more than two errors, or its error doubles."""
    before, after = (estimate_errors(trial).sigma[[DM, TAU]] for trial in (simple, rich))
    moved = np.abs(rich.theta[[DM, TAU]] - simple.theta[[DM, TAU]])
    return bool(((moved > 2 * before) | (after > 2 * before)).any())


def _amplitude_price(trial: Trial) -> float:
    """What n free amplitudes must gain: n from noise, and then 5σ more.

    BIC would ask n ln(samples), and so keep a smooth spectrum that is plainly wrong. Amplitudes
    that are mostly noise cost much precision, so those must gain half as much again.
    """
    count = trial.amplitudes
    return count + max(5 * np.sqrt(2 * count), 0.5 * count * (trial.temperature > 2))
