"""Going back to epochs with what the others have shown: where their pulse should be."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pulsemorph.fitting.shape.placed import PlacedShape
from pulsemorph.fitting.template.descent import ROUGH, descend
from pulsemorph.fitting.template.detection import TemplateDetection
from pulsemorph.fitting.template.likelihood import Tie
from pulsemorph.fitting.template.search import middle_arrival, middle_tail
from pulsemorph.fitting.template.spectrum import in_subbands
from pulsemorph.model.engines.fourier import DM, EPOCH, TAU
from pulsemorph.noise.jitter import LEAST_SUBINTS
from pulsemorph.tracking.epochs.details import subbands_of
from pulsemorph.tracking.epochs.fitter import EpochFitter, Row, as_row, row_of_placed
from pulsemorph.tracking.epochs.subints import summed
from pulsemorph.tracking.execution.sources import EpochGroup
from pulsemorph.tracking.timing.connection import Prediction


def revise_group(
    fitter: EpochFitter, predicted: dict[int, Prediction], group: EpochGroup
) -> dict[int, Row]:
    """What changes in the rows of those of the group's epochs that have a prediction."""
    spectra = group.load(fitter.settings)
    pairs = zip(group.epochs, spectra, strict=True)
    wanted = {e.index: (da, predicted[e.index]) for e, da in pairs if e.index in predicted}
    if any(each.tie is not None or not each.from_neighbours for _, each in wanted.values()):
        fitter = fitter.among(spectra)
    # At an eclipse's edges the pulse moves from one epoch to the next, which passes for jitter.
    quiet = [da for da, each in wanted.values() if each.quiet]
    if len(quiet) >= LEAST_SUBINTS and (total := summed(quiet)):
        fitter = replace(fitter, jitter=total.jitter)
    return {index: as_row(_revised(fitter, *pair)) for index, pair in wanted.items()}


def tied(
    fitter: EpochFitter, da: xr.DataArray, dm: float, arrival: float, error: float
) -> PlacedShape:
    """The epoch's fit, given that a pulse of this DM would arrive then, within `error`."""
    placed = fitter.search(da, False)
    solution, problem = placed.candidate.solution, placed.candidate.problem
    grid, lever = problem.spectrum.grid, np.zeros(len(solution.placement))
    lever[[DM, EPOCH]] = -grid.constant * problem.ref_freq**-2, 1
    value = arrival + lever[DM] * dm
    value += grid.span * round((lever @ solution.placement - value) / grid.span)
    likelihood = replace(solution.likelihood, tie=Tie(lever, value, error))
    solution = descend(likelihood, solution.placement, solution.constraints, ROUGH)
    return replace(placed, candidate=TemplateDetection(problem, solution), is_vouched_for=True)


def _revised(fitter: EpochFitter, da: xr.DataArray, prediction: Prediction) -> dict[str, Any]:
    if prediction.tie is None:
        return _faint_fluxes(fitter, da, prediction)
    placed = tied(fitter, da, prediction.dm, prediction.arrival, prediction.tie)
    values, per_dm = row_of_placed(placed), fitter.settings.constant * fitter.chosen.ref_freq**-2
    # What the first fit said of scattering must not outlive it.
    blanks = dict.fromkeys(("scattering_timescale_upper", "dm_at_scattering_upper"), np.nan)
    return {**blanks, "scattering_detected": False, **values} | {
        "phase_connected": True,
        "tied_arrival_time": prediction.arrival + per_dm * (values["dm"] - prediction.dm),
        "tied_arrival_time_err": prediction.tie,
    }


def _faint_fluxes(fitter: EpochFitter, da: xr.DataArray, prediction: Prediction) -> dict[str, Any]:
    shape = fitter.chosen.shape
    assert shape is not None
    problem, template, _ = PlacedShape.problem_for(da, fitter.options, shape)
    grid, ref_freq = problem.spectrum.grid, problem.ref_freq
    placement, scatter = problem.constraints.start.copy(), prediction.scatter
    placement[[DM, TAU, EPOCH]] = prediction.dm, prediction.tau, prediction.arrival
    if not prediction.from_neighbours and (expected := fitter.expected):
        assert expected.arrival is not None
        placement[[DM, TAU, EPOCH]], scatter = (expected.dm, 1.0, 0.0), 0.0
        placement[TAU] = expected.tail / middle_tail(grid, placement, ref_freq)
        placement[EPOCH] = expected.arrival - middle_arrival(grid, placement, ref_freq)
    problem = replace(problem, spectrum=in_subbands(problem.spectrum, placement[DM]))
    noise = problem.noise_of(problem.spectrum.values)
    likelihood = problem.likelihood(shape.intrinsic(problem.spectrum.grid), noise)
    pulse = replace(likelihood, smear_dm=placement[DM]).at(placement)
    return subbands_of(da, pulse, template).faint_fluxes(scatter)
