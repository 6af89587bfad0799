"""One epoch fitted with Gaussians, sample by sample, in white noise."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.detect.starting import blank, starting_dm, with_spectra
from pulsemorph.fitting.errors.profile_likelihood import final_errors
from pulsemorph.fitting.fit import no_pulse
from pulsemorph.fitting.guess import Guess
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.results.assemble import assemble, describe, measure
from pulsemorph.fitting.select.choice import choose
from pulsemorph.fitting.solve.problem import ROUGH, Model, Problem, Trial
from pulsemorph.fitting.template.descent import Solution
from pulsemorph.model import parameters as par
from pulsemorph.model.engines.analytic.engine import Request
from pulsemorph.model.engines.analytic.packing import SLOPES
from pulsemorph.model.parameters import ARRIVAL, DM, DM_INDEX, SIGMA, TAU, TAU_INDEX, rows, tallest
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.shape.gaussian.shared import Shape, placed
from pulsemorph.tracking.timing.arrival import track_values

ASSUMED_WIDTH = 0.02  # σ over the period, for a flux limit where there is no shape


@dataclass(frozen=True, eq=False)
class GaussianEpoch:
    da: xr.DataArray
    shape: Shape | None
    problem: Problem
    detection: Detection
    trial: Trial | None
    tried: list[Trial]

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        settings: Settings,
        shape: Shape | None,
        found: Solution | None = None,
    ) -> Self:
        """`found` is where the Fourier engine has placed the shape, if it has."""
        options = settings.options if shape is None else with_indices(settings.options, shape)
        if shape is not None and found is not None:
            problem, detection = _from_placement(Problem.of(da, options, True), shape, found)
        else:
            problem, detection = find_pulse(
                da, options, True, None if shape is None else shape.theta
            )
            if not detection.found:
                return cls(da, shape, problem, detection, None, [])
        return cls(da, shape, problem, detection, *choose(problem, detection))

    def row(self) -> dict[str, Any]:
        problem, trial, shape = self.problem, self.trial, self.shape
        if trial is None:
            limit = _least_fluence(problem, self.detection, shape) / problem.grid.span
            return no_pulse(problem, self.detection) | {"flux_upper": limit}
        errors = final_errors(problem, trial)
        values = measure(problem, trial, errors, self.tried)[0]
        timed = tallest(trial.theta) if shape is None else shape.timed
        values |= track_values(self.da, problem.grid, values, trial.theta, errors, timed)
        return values if shape is None else values | _shape_errors(problem, trial, shape)

    def fit(self) -> xr.Dataset:
        if self.trial is None:
            return assemble(self.da, self.problem.options, no_pulse(self.problem, self.detection))
        return describe(self.da, self.problem, self.trial, self.tried)


def _from_placement(problem: Problem, shape: Shape, found: Solution) -> tuple[Problem, Detection]:
    coarse, options = problem.coarsened(found.placement[DM])[0], problem.options
    theta = with_spectra(coarse, placed(shape.theta, found.placement), rigid=True)
    smooth = coarse.solve(Model(theta, "rpl", options.scattering is not False, rigid=True), ROUGH)
    # Where free gains have plainly won already, the contest with a smooth spectrum is skipped.
    channels = problem.data.live_channels
    if (
        options.spectrum is None
        and found.snr**2 - smooth.explained > channels + 10 * np.sqrt(channels)
        and channels > 3
    ):
        problem = replace(problem, options=replace(options, spectrum="gain"))
    return problem, Detection(smooth, coarse, 0.0, None)


def with_indices(options: Options, shape: Shape) -> Options:
    """The shape sets the number of components, and the indices unless the user does."""
    indices = {par.GLOBAL[i]: shape.theta[[i]] for i in (DM_INDEX, TAU_INDEX)}
    guess = Guess(indices | dict(options.guess.values), options.guess.ref_freq)
    return replace(options, components=shape.components, guess=guess)


def _least_fluence(problem: Problem, detection: Detection, shape: Shape | None) -> float:
    """The fluence at which a flat-spectrum pulse would have been detected 95% of the time."""
    theta = blank(problem, starting_dm(problem))
    rows(theta)[:, SIGMA] = max(ASSUMED_WIDTH * problem.grid.span, problem.grid.step)
    if shape is not None:
        theta = np.append(theta[DM], shape.theta[1:])
    rows(theta)[:, ARRIVAL] += problem.grid.start.mean() + problem.grid.span / 2
    areas = np.zeros(len(theta), bool)
    rows(areas)[:, par.AREA] = True
    request = Request(theta, areas, SLOPES, problem.sampling)
    sums = problem.data.evaluate(request, problem.data.rules(theta, problem.sampling))
    spectra = np.exp(par.log_spectra(theta, problem.full_grid.freq, problem.sampling.ref_freq))
    per_snr = spectra.mean(axis=1).sum() / np.sqrt(sums.gauss_newton.sum())
    return float((np.sqrt(detection.threshold) + 1.645) * per_snr * problem.area_share)


def _shape_errors(problem: Problem, trial: Trial, shape: Shape) -> dict[str, float]:
    """How far this epoch's DM and τ would follow the shape within its errors."""
    theta = trial.theta
    wanted = (shape.covariance.diagonal() > 0) | trial.layout.free
    request = Request(theta, wanted, SLOPES, problem.sampling, trial.model.spectrum)
    matrix = problem.data.evaluate(
        request, problem.data.rules(theta, problem.sampling)
    ).gauss_newton
    own = trial.layout.jacobian(theta)
    own = own / np.sqrt(trial.point.gauss_newton.diagonal() + 1e-300)
    response = own @ np.linalg.pinv(own[wanted].T @ matrix @ own[wanted]) @ own[wanted].T @ matrix
    variance = response @ shape.covariance[np.ix_(wanted, wanted)] @ response.T
    dm, tau = np.sqrt(np.abs(variance.diagonal()[[DM, TAU]]))
    return {"dm_shape_err": dm, "scattering_timescale_shape_err": tau}
