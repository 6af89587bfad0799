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
from pulsemorph.fitting.detect.residuals import LEAST_BANDS, misfit, without_pulse
from pulsemorph.fitting.detect.starting import starting_dm
from pulsemorph.fitting.detect.undispersed import SearchInNoise, as_one_turn
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.solve.subbands import Subbands
from pulsemorph.fitting.template.spectrum import obstacle
from pulsemorph.model.labelled import model_of, with_smearing_of
from pulsemorph.model.pulse import PulseModel

_MOST_SAMPLES = 2**24  # beyond which a spectrum is not loaded whole


@dataclass(frozen=True, eq=False)
class Prepared:
    da: xr.DataArray  # with its blips masked
    problem: Problem
    detection: Detection
    attrs: dict[str, Any] = field(default_factory=dict)  # what `as_fitted` needs
    search: SearchInNoise | None = None  # where interference was subtracted

    def refitted(self, model: PulseModel) -> tuple[PulseModel, Problem]:
        """The model in the measured noise, and the data less the interference that it leaves."""
        assert self.search is not None
        old = self.problem
        model = self.search.in_noise.refined(old, model)
        problem = Problem.of(self.search.cleaned(model), old.options, True, notes=old.notes)
        return model, replace(problem, before_subtraction=old.before_subtraction)


def prepare(da: xr.DataArray, options: Options, serial: bool) -> Prepared:
    prepared = Prepared(da, *find_pulse(da, options, serial))
    if options.noise_model == "white":
        return prepared
    prepared = _without_blips(prepared, options, serial)
    if _may_be_interference(prepared):
        loaded = prepared.da.compute()
        if not obstacle(turn := as_one_turn(loaded)):
            search = SearchInNoise.of_turn(loaded, turn, options)
            prepared = _in_measured_noise(prepared, search, serial)
    detection = prepared.detection
    # The measured noise takes evenly spaced pulses for a ripple, so its verdict may yet be undone.
    stands = detection.is_interference and not _is_near_expected_dm(detection)
    crowd = replace(detection, is_crowd=True, is_interference=stands)
    if not detection.found and crowd.found and is_crowd_of_pulses(detection):
        return replace(prepared, detection=crowd)
    return prepared


def _without_blips(plain: Prepared, options: Options, serial: bool) -> Prepared:
    if not (blips := find_blips(plain.problem, plain.detection)):
        return plain
    masked = without_blips(plain.da, blips)
    problem, detection = find_pulse(masked, options, serial)
    note = f"{len(blips)} short patch(es) of narrow-band interference were masked."
    problem = replace(problem, notes=(*problem.notes, note))
    return Prepared(masked, problem, detection, {"blips": json.dumps(blips)})


def as_fitted(da: xr.DataArray, options: Options, fit: xr.Dataset) -> xr.DataArray:
    attrs, da = fit.attrs, with_smearing_of(fit, da)
    da = without_blips(da, json.loads(attrs.get("blips", "[]")))
    if attrs.get("interference_subtracted") and (search := SearchInNoise.of(da, options)).candidate:
        return search.cleaned(model_of(fit))
    return da


def _may_be_interference(prepared: Prepared) -> bool:
    """Whether the candidate is in doubt, or leaves more than noise and its own pulse."""
    detection, model = prepared.detection, prepared.detection.fitted.model
    if prepared.da.size > _MOST_SAMPLES:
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


def _in_measured_noise(plain: Prepared, search: SearchInNoise, serial: bool) -> Prepared:
    options, detection = search.options, plain.detection
    if search.candidate is None:
        if "arrival_time" in plain.problem.guess or _needs_no_confirming(detection):
            return plain
        return replace(plain, detection=replace(detection, is_interference=True))
    if not search.matters:
        return plain
    note = "Red noise and undispersed interference were subtracted. The errors allow for them."
    notes = (*plain.problem.notes[-1:] * ("blips" in plain.attrs), note)
    problem = Problem.of(search.cleaned(), options, serial, notes=notes)
    before = Problem.of(plain.da, options, serial, problem.noise_model.true_noise)
    found = replace(detect(problem), white_threshold=0.0)
    attrs = plain.attrs | {"interference_subtracted": 1}
    return Prepared(plain.da, replace(problem, before_subtraction=before), found, attrs, search)
