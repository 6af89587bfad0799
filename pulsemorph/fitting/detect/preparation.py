"""From a spectrum to a problem and a first model, with whatever interference there is left out."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from pulsemorph.fitting.detect.blips import find_blips, without_blips
from pulsemorph.fitting.detect.detection import Detection, detect, misses_expected_dm
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.detect.residuals import misfit
from pulsemorph.fitting.detect.starting import starting_dm
from pulsemorph.fitting.detect.undispersed import SearchInNoise
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.fitting.template.spectrum import obstacle

_MOST_SAMPLES = 2**24  # beyond which a folded spectrum is not loaded whole


@dataclass(frozen=True, eq=False)
class Prepared:
    da: xr.DataArray  # as it is fitted
    problem: Problem
    detection: Detection
    attrs: dict[str, Any] = field(default_factory=dict)  # from which `as_fitted` makes `da` again


def prepare(da: xr.DataArray, options: Options, serial: bool) -> Prepared:
    problem, detection = find_pulse(da, options, serial)
    plain = Prepared(da, problem, detection)
    if options.noise_model == "white":
        return plain
    is_restless = "phase" in da.dims and da.size <= _MOST_SAMPLES and not _leaves_noise(detection)
    if is_restless and not obstacle(da := da.compute()):
        return _in_measured_noise(replace(plain, da=da), options, serial)
    if not (blips := find_blips(problem, detection)):
        return plain
    masked = without_blips(da, blips)
    problem, detection = find_pulse(masked, options, serial)
    note = f"{len(blips)} short patch(es) of narrow-band interference were masked."
    problem = replace(problem, notes=(*problem.notes, note))
    return Prepared(masked, problem, detection, {"blips": json.dumps(blips)})


def as_fitted(da: xr.DataArray, options: Options, attrs: dict[str, Any]) -> xr.DataArray:
    if attrs.get("interference_subtracted"):
        search = SearchInNoise.of(da, options)
        return search.cleaned() if search.candidate else da
    return without_blips(da, json.loads(attrs.get("blips", "[]")))


def _leaves_noise(detection: Detection) -> bool:
    model = detection.fitted.model
    return misfit(detection.coarse.residual(model), model.dm) == 1


def _is_at_expected_dm(detection: Detection) -> bool:
    """Within its errors, and not merely because those are huge."""
    coarse, fitted = detection.coarse, detection.fitted
    sweep = abs(fitted.model.dm - starting_dm(coarse)) * coarse.grid.sweep_per_dm
    return sweep < coarse.grid.span / 10 and not misses_expected_dm(coarse, fitted)


def _in_measured_noise(plain: Prepared, options: Options, serial: bool) -> Prepared:
    search, detection = SearchInNoise.of(plain.da, options), plain.detection
    if search.candidate is None:
        if "arrival_time" in plain.problem.guess or _is_at_expected_dm(detection):
            return plain
        return replace(plain, detection=replace(detection, is_interference=True))
    if not search.matters:
        return plain
    cleaned = search.cleaned()
    note = "Red noise and undispersed interference were subtracted. The errors allow for them."
    problem = Problem.of(cleaned, options, serial, notes=(note,))
    before = Problem.of(plain.da, options, serial, problem.noise_model.true_noise)
    problem = replace(problem, before_subtraction=before)
    found = replace(detect(problem), white_threshold=0.0)
    return Prepared(cleaned, problem, found, {"interference_subtracted": 1})
