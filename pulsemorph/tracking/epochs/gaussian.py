"""One epoch fitted with Gaussians, sample by sample, in white noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.fitting.detect.detection import Detection
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.detect.starting import blank, starting_dm, with_spectra
from pulsemorph.fitting.errors.covariance import Errors
from pulsemorph.fitting.errors.profile_likelihood import final_errors
from pulsemorph.fitting.fit import no_pulse
from pulsemorph.fitting.results.assemble import assemble, describe, measure
from pulsemorph.fitting.select.choice import choose
from pulsemorph.fitting.shape.gaussians import SharedGaussians, with_indices
from pulsemorph.fitting.shape.placed import ASSUMED_WIDTH, with_shape_errors
from pulsemorph.fitting.solve.problem import ROUGH, FittedModel, Problem
from pulsemorph.fitting.template.descent import Solution
from pulsemorph.model.engines.fourier import DM, placed
from pulsemorph.model.laws import GAIN
from pulsemorph.model.profile import WIDTH_LEVELS, whole_widths
from pulsemorph.tracking.settings import Settings
from pulsemorph.tracking.timing.arrival import track_values


@dataclass(frozen=True, eq=False)
class GaussianEpoch:
    da: xr.DataArray
    shape: SharedGaussians | None
    problem: Problem
    detection: Detection
    fitted: FittedModel | None
    tried: list[FittedModel]

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        settings: Settings,
        shape: SharedGaussians | None,
        found: Solution | None = None,
    ) -> Self:
        """`found` is where the Fourier engine has placed the shape, if it has."""
        options = settings.options if shape is None else with_indices(settings.options, shape)
        if shape is not None and found is not None:
            problem, detection = _from_placement(Problem.of(da, options, True), shape, found)
        else:
            problem, detection = find_pulse(
                da, options, True, None if shape is None else shape.model
            )
            if not detection.found:
                return cls(da, shape, problem, detection, None, [])
        return cls(da, shape, problem, detection, *choose(problem, detection))

    def row(self) -> dict[str, Any]:
        problem, fitted, shape = self.problem, self.fitted, self.shape
        if fitted is None:
            limit = _least_fluence(problem, self.detection, shape) / problem.grid.span
            return no_pulse(problem, self.detection) | {"flux_upper": limit}
        errors = self.errors
        values = measure(problem, fitted, errors, self.tried)[0]
        timed = fitted.model.tallest if shape is None else shape.timed
        values |= track_values(self.da, problem.grid, values, errors, timed)
        return (
            values
            if shape is None
            else with_shape_errors(values | _shape_errors(problem, fitted, shape))
        )

    @cached_property
    def errors(self) -> Errors:
        assert self.fitted is not None
        return final_errors(self.problem, self.fitted)

    def widths(self) -> dict[str, float]:
        """Of the fitted Gaussians together."""
        grid = self.problem.grid
        period = grid.span * grid.folded
        values = whole_widths(self.errors.model, period)
        moves = [(whole_widths(m, period) - values) / part for m, part in self.errors.nudges(grid)]
        errors = np.linalg.norm(np.reshape(moves, (-1, len(values))), axis=0)
        names = [name + end for end in ("", "_err") for name in WIDTH_LEVELS]
        return dict(zip(names, [*values, *errors], strict=True))

    def fit(self) -> xr.Dataset:
        if self.fitted is None:
            return assemble(self.da, self.problem.options, no_pulse(self.problem, self.detection))
        return describe(self.da, self.problem, self.fitted, self.tried)


def _from_placement(
    problem: Problem, shape: SharedGaussians, found: Solution
) -> tuple[Problem, Detection]:
    coarse, options = problem.coarsened(found.placement[DM])[0], problem.options
    model = replace(
        placed(shape.model, found.placement), scattered=options.scattering is not False, rigid=True
    )
    smooth = coarse.solve(with_spectra(coarse, model), ROUGH)
    # Where free gains have plainly won already, the contest with a smooth spectrum is skipped.
    channels = problem.data.live_channels
    if (
        options.spectrum is None
        and found.snr**2 - smooth.explained > channels + 10 * np.sqrt(channels)
        and channels > 3
    ):
        problem = replace(problem, options=replace(options, spectrum=GAIN))
    return problem, Detection(smooth, coarse, 0.0, None)


def _least_fluence(problem: Problem, detection: Detection, shape: SharedGaussians | None) -> float:
    """The fluence at which a flat-spectrum pulse would have been detected 95% of the time."""
    grid, dm = problem.grid, starting_dm(problem)
    assumed = blank(problem, dm).set(burst_width=max(ASSUMED_WIDTH * grid.span, grid.step))
    model = (assumed if shape is None else shape.model.set(dm=dm)).delayed(
        grid.start.mean() + grid.span / 2
    )
    signal = problem.slopes(model, model.mask("log_fluence")).gauss_newton.sum()
    per_snr = np.exp(model.log_spectra(problem.full_grid.freq)).mean(axis=1).sum() / np.sqrt(signal)
    return float((np.sqrt(detection.threshold) + 1.645) * per_snr * problem.area_share)


def _shape_errors(
    problem: Problem, fitted: FittedModel, shape: SharedGaussians
) -> dict[str, float]:
    """How far this epoch's DM and τ would follow the shape within its errors."""
    model = fitted.model
    wanted = (shape.covariance.diagonal() > 0) | fitted.parameters.free
    matrix = problem.slopes(model, wanted).gauss_newton
    own = fitted.parameters.jacobian(model)
    own = own / np.sqrt(fitted.point.gauss_newton.diagonal() + 1e-300)
    response = own @ np.linalg.pinv(own[wanted].T @ matrix @ own[wanted]) @ own[wanted].T @ matrix
    variance = response @ shape.covariance[np.ix_(wanted, wanted)] @ response.T
    sigma = model.with_theta(np.sqrt(np.abs(variance.diagonal())))
    return {"dm_shape_err": sigma.dm, "scattering_timescale_shape_err": sigma.tau}
