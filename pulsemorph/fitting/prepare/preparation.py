"""From a spectrum to a problem and a first model, with whatever interference there is left out."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.fitting.detect.blips import find_blips, without_blips
from pulsemorph.fitting.detect.crowded import is_crowd_of_pulses
from pulsemorph.fitting.detect.detection import (
    Detection,
    detect,
    is_plainly_dispersed,
    misses_expected_dm,
)
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.likelihood.samples import MOST_SAMPLES_HELD
from pulsemorph.fitting.likelihood.subbands import Subbands
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.prepare.undispersed import PulseInNoise
from pulsemorph.fitting.residuals.samples import LEAST_BANDS, misfit, without_pulse
from pulsemorph.fitting.search.starting import starting_dm
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.spectrum import Spectrum, has_harmonics
from pulsemorph.model.labelled import with_smearing_of
from pulsemorph.model.pulse import PulseModel


@dataclass(frozen=True, eq=False)
class Prepared:
    spectrum: Spectrum  # with its blips masked
    problem: SampleProblem
    detection: Detection
    attrs: dict[str, Any] = field(default_factory=dict)  # what `as_fitted` needs
    in_noise: PulseInNoise | None = None  # where `problem` has had interference subtracted

    def in_subbands(self, options: Options, count: int) -> HarmonicProblem:
        """In their measured noise if there is interference, and with a free gain in each."""
        problem, spectrum = self.problem, self.spectrum
        if self.in_noise is None:
            spectrum = replace(spectrum, noise=np.where(problem.data.live, problem.true_noise, 0))
        dm = self.detection.fitted.model.dm
        bands = HarmonicProblem.of(spectrum, options).coarsened(dm, count)
        bands = bands.using(replace(bands.likelihood, free_gains=True))
        return bands if self.in_noise is None else self.in_noise.measured_in(bands)

    def final_problem(self, model: PulseModel) -> Problem:
        """On the data as they were. It is in the measured noise, if the model can be."""
        if self.in_noise is None or (before := self.problem.before_subtraction) is None:
            return self.problem
        options, notes = self.problem.options, self.problem.notes
        return (
            self.in_noise.problem(options, notes)
            if suits_harmonics(options, model)
            else replace(before, notes=notes)
        )


def prepare(spectrum: Spectrum, options: Options, serial: bool) -> Prepared:
    prepared = Prepared(spectrum, *find_pulse(spectrum, options, serial))
    if not options.measures_noise:
        return prepared
    prepared = _without_blips(prepared, options, serial)
    if _may_be_interference(prepared):
        prepared = _in_measured_noise(prepared, serial)
    detection = prepared.detection
    # The measured noise takes evenly spaced pulses for a ripple, so its verdict may yet be undone.
    stands = detection.is_interference and not _is_near_expected_dm(detection)
    crowd = replace(detection, is_crowd=True, is_interference=stands)
    if not detection.found and crowd.found and is_crowd_of_pulses(detection):
        return replace(prepared, detection=crowd)
    return prepared


def _without_blips(plain: Prepared, options: Options, serial: bool) -> Prepared:
    if not (blips := find_blips(plain.spectrum, plain.problem, plain.detection)):
        return plain
    masked = without_blips(plain.spectrum, blips)
    problem, detection = find_pulse(masked, options, serial)
    note = f"{len(blips)} short patch(es) of narrow-band interference were masked."
    problem = replace(problem, notes=(*problem.notes, note))
    return Prepared(masked, problem, detection, {"blips": json.dumps(blips)})


def as_fitted(spectrum: Spectrum, fit: xr.Dataset) -> Spectrum:
    """With the smearing that a fit took, and without the patches that it masked."""
    smeared = spectrum.smeared_at(float(with_smearing_of(fit, spectrum.labelled)["dm_coherent"]))
    return without_blips(smeared, json.loads(fit.attrs.get("blips", "[]")))


def suits_harmonics(options: Options, model: PulseModel) -> bool:
    one_gain = model.spectrum.relative or not model.spectrum.free_amplitudes
    return one_gain and options.baseline and options.weighted


def _may_be_interference(prepared: Prepared) -> bool:
    """Whether the candidate is in doubt, or leaves more than noise and its own pulse."""
    detection, model = prepared.detection, prepared.detection.fitted.model
    if prepared.spectrum.values.size > MOST_SAMPLES_HELD or not has_harmonics(
        prepared.spectrum.grid
    ):
        return False
    if _is_suspect(prepared):
        return True
    if misfit(detection.residual, model.dm) == 1:
        return False
    return not (detection.found and _is_quiet_besides(detection, detection.residual))


def _is_suspect(prepared: Prepared) -> bool:
    """Whether a candidate lies near DM 0, or far from the expected DM amid known interference."""
    detection, expected = prepared.detection, starting_dm(prepared.problem)
    if detection.fitted.signal < detection.white_threshold or detection.dm_range is None:
        return False
    if detection.is_undispersed:
        return True
    near_zero = detection.fitted.model.dm < POLICY.undispersed_share * expected and expected > 0
    return bool(near_zero or prepared.problem.notes) and not _is_near_expected_dm(detection)


def _is_quiet_besides(detection: Detection, residual: Subbands) -> bool:
    """Whether what the sub-bands do not share, at this DM, is slight beside the pulse."""
    coarse, model = detection.coarse, detection.fitted.model
    if coarse.data.live_channels < LEAST_BANDS or not _is_near_expected_dm(detection):
        return False
    if detection.expected_sweep > coarse.grid.step and not is_plainly_dispersed(coarse, model):
        return False
    left = without_pulse(residual, model.dm) / residual.noise[:, None]
    excess = np.nansum(left**2 - 1)
    return bool(excess < POLICY.visible_interference * detection.fitted.signal)


def _is_near_expected_dm(detection: Detection) -> bool:
    coarse = detection.coarse
    sweep = abs(detection.fitted.model.dm - starting_dm(coarse)) * coarse.grid.sweep_per_dm
    return sweep < coarse.grid.span / 10


def _needs_no_confirming(detection: Detection) -> bool:
    """Whether it stands out from the red noise, at the expected DM within errors that are small."""
    expected = not misses_expected_dm(detection.coarse, detection.fitted)
    stands_out = detection.prominence > detection.white_threshold or detection.is_train
    return stands_out and expected and _is_near_expected_dm(detection)


def _in_measured_noise(plain: Prepared, serial: bool) -> Prepared:
    options, detection = plain.problem.options, plain.detection
    if (in_noise := PulseInNoise.find(plain.spectrum, options)) is None:
        if "arrival_time" in plain.problem.guess or _needs_no_confirming(detection):
            return plain
        return replace(plain, detection=replace(detection, is_interference=True))
    if not in_noise.matters:
        return plain
    note = "Red noise and undispersed interference were subtracted. The errors allow for them."
    notes = (*plain.problem.notes[-1:] * ("blips" in plain.attrs), note)
    problem = SampleProblem.of(in_noise.cleaned(), options, serial, notes)
    before = SampleProblem.of(replace(plain.spectrum, noise=problem.true_noise), options, serial)
    found = replace(detect(problem), white_threshold=0.0)
    attrs = plain.attrs | {"interference_subtracted": 1}
    return Prepared(
        plain.spectrum, replace(problem, before_subtraction=before), found, attrs, in_noise
    )
