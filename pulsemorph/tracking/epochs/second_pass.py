"""Going back to epochs with what the others have shown: where their pulse should be."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pulsemorph.fitting.results.outcome import Outcome
from pulsemorph.fitting.search import starting
from pulsemorph.fitting.shape.gaussians import with_indices
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.grid import Grid
from pulsemorph.model.pulse import PulseModel
from pulsemorph.noise.jitter import LEAST_SUBINTS
from pulsemorph.tracking.epochs.details import details_of, subbands_of
from pulsemorph.tracking.epochs.fitter import EpochFitter, Row, as_row
from pulsemorph.tracking.epochs.subints import summed
from pulsemorph.tracking.execution.sources import EpochGroup
from pulsemorph.tracking.timing.connection import Prediction


@dataclass(frozen=True, eq=False)
class Tie:
    """The `Prior` that a pulse of this DM arrives then, give or take `error` and whole turns."""

    grid: Grid
    dm: float
    arrival: float
    error: float

    def pulls(self, model: PulseModel) -> tuple[np.ndarray, np.ndarray]:
        per_dm, span = self.grid.constant * model.ref_freq**-2, self.grid.span
        lever = np.zeros(len(model.theta))
        lever[model.place("dm")], lever[model.entries("arrival_time")[model.shape.anchor]] = (
            -per_dm,
            1,
        )
        gap = self.arrival - per_dm * self.dm - lever @ model.theta
        return np.array([(gap + span / 2) % span - span / 2]) / self.error, lever[None] / self.error


def revise_group(
    fitter: EpochFitter, predicted: dict[int, Prediction], group: EpochGroup
) -> dict[int, Row]:
    """What changes in the rows of those of the group's epochs that have a prediction."""
    spectra = group.spectra(fitter.settings)
    pairs = zip(group.epochs, spectra, strict=True)
    wanted = {e.index: (each, predicted[e.index]) for e, each in pairs if e.index in predicted}
    if any(each.tie is not None or not each.from_neighbours for _, each in wanted.values()):
        moving = [spectrum for spectrum, each in wanted.values() if each.dm_change]
        fitter = fitter.among([spectrum for spectrum in spectra if spectrum not in moving])
    # At an eclipse's edges the pulse moves from one epoch to the next, which passes for jitter.
    quiet = [spectrum for spectrum, each in wanted.values() if each.quiet]
    if len(quiet) >= LEAST_SUBINTS and (total := summed(quiet)):
        fitter = replace(fitter, jitter=total.jitter)
    return {index: as_row(_revised(fitter, *pair)) for index, pair in wanted.items()}


def tied(
    fitter: EpochFitter, spectrum: Spectrum, dm: float, arrival: float, error: float
) -> Outcome:
    """The epoch's fit, given that a pulse of this DM would arrive then, within `error`."""
    assert fitter.chosen.shape is not None
    return fitter.search(spectrum, fitter.chosen.shape).outcome(
        Tie(spectrum.grid, dm, arrival, error)
    )


def _revised(fitter: EpochFitter, spectrum: Spectrum, prediction: Prediction) -> dict[str, Any]:
    if prediction.tie is None:
        return _faint_fluxes(fitter, spectrum, prediction)
    fitter = replace(fitter, dm_change=prediction.dm_change)
    outcome = tied(fitter, spectrum, prediction.dm, prediction.arrival, prediction.tie)
    values = outcome.values | details_of(outcome, fitter.chosen.shape)
    per_dm = fitter.settings.constant * fitter.chosen.ref_freq**-2
    # What the first fit said of scattering must not outlive it.
    blanks = dict.fromkeys(("scattering_timescale_upper", "dm_at_scattering_upper"), np.nan)
    return {**blanks, "scattering_detected": False, "_other_mode": False, **values} | {
        "phase_connected": True,
        "tied_arrival_time": prediction.arrival + per_dm * (values["dm"] - prediction.dm),
        "tied_arrival_time_err": prediction.tie,
    }


def _faint_fluxes(
    fitter: EpochFitter, spectrum: Spectrum, prediction: Prediction
) -> dict[str, Any]:
    shape, scatter = fitter.chosen.shape, prediction.scatter
    assert shape is not None
    problem = HarmonicProblem.of(spectrum, with_indices(fitter.options, shape.gaussians))
    model = starting.rigid(problem, shape.model)
    if not prediction.from_neighbours and (expected := fitter.expected):
        model, scatter = expected.model(problem.full_grid, model), 0.0
    else:
        model = model.set(dm=prediction.dm, scattering_timescale=prediction.tau).delayed(
            prediction.arrival
        )
    problem = problem.coarsened(model.dm)
    pulse = problem.in_noise(problem.noise_of(problem.spectrum.values)).place(model)
    return subbands_of(spectrum, pulse).faint_fluxes(scatter)
